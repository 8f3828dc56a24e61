#include "process/descendants.h"

#include <fcntl.h>
#include <sys/stat.h>

namespace curfew::process {
namespace {

// Orphans move to the root while the walk is elsewhere, so it looks again until it finds no more.
// A tree that keeps forking would keep it looking for ever.
constexpr int kListingRounds = 4;
constexpr int kChasingRounds = 64;

class Walker {
public:
  Walker(pid_t root, Walk walk, Visitor visit, void *context)
      : root_(root), as_found_(walk == Walk::kAsFound), visit_(visit), context_(context),
        proc_(open_at(AT_FDCWD, "/proc")) {}

  bool run() {
    if (root_ <= 0 || !proc_ || !seen_.reserve() || !members_.reserve()) {
      return false;
    }
    seen_.insert(root_);
    members_.insert(root_);
    const bool by_children = kernel_lists_children();
    for (int round = 0; round < (as_found_ ? kChasingRounds : kListingRounds); ++round) {
      const size_t known = found_.size();
      by_children ? follow_children() : scan_all();
      if (found_.size() == known) {
        break;
      }
    }
    for (size_t index = 0; !as_found_ && index < found_.size(); ++index) {
      visit_if_member(found_[index]);
    }
    return complete_;
  }

private:
  void note(pid_t pid) {
    if (seen_.insert(pid)) {
      complete_ &= found_.push_back(pid);
      if (as_found_) {
        visit_if_member(pid);
      }
    }
  }

  void follow_children() {
    size_t next = found_.size();
    note_children(root_);
    for (; next < found_.size(); ++next) {
      note_children(found_[next]);
    }
  }

  // Each thread has children of its own.
  void note_children(pid_t pid) {
    const auto note_those_of = [&](int thread) {
      const ProcPath path(pid, "/task/", thread, "/children");
      if (const kernel::UniqueFd list = open_at(proc_.get(), path.c_str())) {
        for_each_piece(list.get(), ' ', [&](std::string_view number) {
          note(static_cast<pid_t>(take_number(number)));
        });
      }
    };
    const ProcPath tasks(pid, "/task");
    constexpr nlink_t kLinksWithOneThread = 3;
    struct stat status {};
    if (kernel::sys(SYS_newfstatat, proc_.get(), tasks.c_str(), &status, 0) == 0 &&
        status.st_nlink == kLinksWithOneThread) {
      note_those_of(pid);
    } else if (const kernel::UniqueFd threads = open_at(proc_.get(), tasks.c_str())) {
      for_each_numbered(threads.get(), note_those_of);
    }
  }

  void scan_all() {
    kernel::sys(SYS_lseek, proc_.get(), 0, SEEK_SET);
    for_each_numbered(proc_.get(), [&](pid_t pid) {
      if (seen_.contains(pid)) {
        return;
      }
      const auto stat = read_stat(proc_.get(), ProcPath(pid, "/stat").c_str());
      if (stat && seen_.contains(stat->parent)) {
        note(pid);
      }
    });
  }

  // The number may have been reused since it was listed. The open directory pins whichever process
  // has it now, and that one's parent tells whether it is ours.
  void visit_if_member(pid_t pid) {
    const kernel::UniqueFd directory = open_at(proc_.get(), ProcPath(pid).c_str());
    const auto stat = directory ? read_stat(directory.get()) : std::nullopt;
    if (stat && members_.contains(stat->parent)) {
      members_.insert(pid);
      visit_(context_, {.pid = pid, .directory = directory.get(), .stat = *stat});
    }
  }

  pid_t root_;
  bool as_found_;
  bool complete_ = true;
  Visitor visit_;
  void *context_;
  kernel::UniqueFd proc_;
  PidList found_;
  PidSet seen_;
  PidSet members_;
};

} // namespace

bool walk_descendants(pid_t root, Walk walk, Visitor visit, void *context) {
  return Walker(root, walk, visit, context).run();
}

bool kernel_lists_children() {
  return kernel::sys(SYS_faccessat, AT_FDCWD, "/proc/thread-self/children", R_OK) == 0;
}

} // namespace curfew::process
