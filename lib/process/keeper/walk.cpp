#include "process/keeper/walk.h"

#include <fcntl.h>
#include <unistd.h>

namespace curfew::process::keeper {

CURFEW_CARRIED Walk::Walk(pid_t root, Looks looks)
    : root_(root), looks_left_(looks), proc_(open_to_read(AT_FDCWD, CURFEW_CARRIED_TEXT("/proc"))) {
  works_ = root > 0 && proc_ && seen_.reserve() && parents_.reserve();
  by_children_ = works_ && kernel_lists_children();
  seen_.insert(root);
}

CURFEW_CARRIED Walk::~Walk() {}

CURFEW_CARRIED int Walk::open(pid_t pid) const {
  CURFEW_UNSET const ProcPath path(pid);
  return open_to_read(proc_.get(), path.c_str());
}

CURFEW_CARRIED bool Walk::next() {
  if (directory_) {
    look_below(pid_, stat_.threads);
  }
  while (!next_found()) {
    if (!look_again()) {
      return false;
    }
  }
  return true;
}

// A number may have been reused since it was listed. The open directory pins whichever process has
// it now, and that one's parent tells whether it is ours.
CURFEW_CARRIED bool Walk::next_found() {
  while (next_ < found_.size()) {
    pid_ = found_[next_++];
    directory_.reset(open(pid_));
    if (directory_ && read_stat(directory_.get(), stat_) && parents_.contains(stat_.parent)) {
      met_any_ = true;
      return true;
    }
    seen_.erase(pid_);
  }
  directory_.reset();
  return false;
}

// Each thread has children of its own.
CURFEW_CARRIED void Walk::look_below(pid_t pid, unsigned threads) {
  parents_.insert(pid);
  if (!by_children_) {
    return;
  }
  if (threads == 1) {
    note_children(pid, pid);
    return;
  }
  CURFEW_UNSET const ProcPath path(pid, CURFEW_CARRIED_TEXT("/task"));
  const Fd tasks(open_to_read(proc_.get(), path.c_str()));
  works_ = works_ && tasks.get() != -EMFILE;
  CURFEW_UNSET Numbers ids(tasks.get(), Numbers::kDirectory);
  for (int thread = ids.next(); thread >= 0; thread = ids.next()) {
    note_children(pid, thread);
  }
}

CURFEW_CARRIED bool Walk::look_again() {
  if (!works_ || !met_any_ || looks_left_-- <= 0) {
    return false;
  }
  met_any_ = false;
  look_below(root_, 0);
  if (!by_children_) {
    scan_all();
  }
  return true;
}

CURFEW_CARRIED void Walk::note(pid_t pid) {
  if (seen_.insert(pid)) {
    pid_t *place = found_.add();
    works_ = works_ && place != nullptr;
    if (place != nullptr) {
      *place = pid;
    }
  }
}

CURFEW_CARRIED int Walk::open_children(pid_t pid, int thread) const {
  CURFEW_UNSET const ProcPath path(pid, CURFEW_CARRIED_TEXT("/task/"), thread,
                                   CURFEW_CARRIED_TEXT("/children"));
  return open_to_read(proc_.get(), path.c_str());
}

CURFEW_CARRIED bool Walk::is_leaf() const {
  const Fd list(by_children_ && stat_.threads == 1 ? open_children(pid_, pid_) : -1);
  char first = 0;
  return list && call(SYS_read, list.get(), &first, 1) == 0;
}

CURFEW_CARRIED void Walk::note_children(pid_t pid, int thread) {
  const Fd list(open_children(pid, thread));
  works_ = works_ && list.get() != -EMFILE;
  CURFEW_UNSET Numbers children(list.get(), Numbers::kFile);
  for (pid_t child = children.next(); child >= 0; child = children.next()) {
    note(child);
  }
}

CURFEW_CARRIED void Walk::scan_all() {
  call(SYS_lseek, proc_.get(), 0, SEEK_SET);
  CURFEW_UNSET Numbers everyone(proc_.get(), Numbers::kDirectory);
  for (pid_t pid = everyone.next(); pid >= 0; pid = everyone.next()) {
    const Fd directory(seen_.contains(pid) ? -1 : open(pid));
    CURFEW_UNSET Stat other;
    if (directory && read_stat(directory.get(), other) && seen_.contains(other.parent)) {
      note(pid);
    }
  }
}

} // namespace curfew::process::keeper
