#include "open_files.h"

#include "kernel/pidfd.h"
#include "preload/warp/directory.h"
#include "tree.h"

#include <cstring>
#include <linux/major.h>
#include <poll.h>

namespace curfew::warp {
namespace {

constexpr unsigned kMasterMinor = 2; // of /dev/ptmx

// Calls `visit(ThreadId, int fd)` for every descriptor in the tree, until it returns true. Returns
// whether it did.
template <class Visit> bool any_descriptor(const Tree &tree, Visit visit) {
  bool found = false;
  for (const Process &process : tree.processes()) {
    const Thread *living = std::ranges::find_if(
        process.threads, [](const Thread &thread) { return thread.state != 'Z'; });
    if (!found && living != process.threads.end()) {
      for_each_number(ProcPath(living->id, "fd").c_str(),
                      [&](int fd) { found = found || visit(living->id, fd); });
    }
  }
  return found;
}

bool is_far_end(FarEnd end, ThreadId owner, int fd) {
  struct statx status {};
  if (!status_of_descriptor(owner, fd, status)) {
    return false;
  }
  ProcFile details;
  const auto detail = [&](const char *label, int base) {
    return number_after(details.read(ProcPath(owner, "fdinfo", fd).c_str()), label, base);
  };
  switch (end.kind) {
  case FarEnd::Kind::kPipe:
    return S_ISFIFO(status.stx_mode) && status.stx_ino == end.number &&
           (detail("\nflags:", 8) & (O_WRONLY | O_PATH)) == 0;
  case FarEnd::Kind::kSocket:
    return S_ISSOCK(status.stx_mode) && status.stx_ino == end.number;
  default:
    return S_ISCHR(status.stx_mode) && status.stx_rdev_major == TTYAUX_MAJOR &&
           status.stx_rdev_minor == kMasterMinor && detail("\ntty-index:", 10) == end.number;
  }
}

} // namespace

bool OpenFiles::tree_holds(FarEnd end) {
  Holder &last = last_found_[end.number % last_found_.size()];
  if (tree_.find(last.owner) != nullptr && is_far_end(end, last.owner, last.fd)) {
    return true;
  }
  return any_descriptor(tree_, [&](ThreadId owner, int fd) {
    const bool found = is_far_end(end, owner, fd);
    last = found ? Holder{owner, fd} : last;
    return found;
  });
}

bool status_of_descriptor(ThreadId owner, int fd, struct statx &status) {
  return fd >= 0 && raw(SYS_statx, AT_FDCWD, ProcPath(owner, "fd", fd).c_str(), AT_STATX_DONT_SYNC,
                        STATX_TYPE | STATX_INO, &status) == 0;
}

kernel::UniqueFd DescriptorCopier::copy(pid_t process, int fd) {
  if (std::exchange(process_, process) != process) {
    auto opened = kernel::open_pidfd(process);
    pidfd_ = opened ? std::move(*opened) : kernel::UniqueFd();
  }
  return kernel::UniqueFd(std::max(raw_int(SYS_pidfd_getfd, pidfd_.get(), fd, 0), -1));
}

bool deliver_terminal_input(const Tree &tree) {
  bool has_master = false;
  DescriptorCopier copier;
  any_descriptor(tree, [&](ThreadId owner, int fd) {
    char target[32] = {};
    if (readlink(ProcPath(owner, "fd", fd).c_str(), target, sizeof target - 1) > 0 &&
        (text::starts_with(target, "/dev/pt") || std::strcmp(target, "/dev/tty") == 0)) {
      has_master = has_master || std::string_view(target).ends_with("/ptmx");
      const kernel::UniqueFd copy = copier.copy(owner.process, fd);
      // A poll that finds no input waits for the kernel thread, and then looks again.
      pollfd polled{.fd = copy.get(), .events = POLLIN, .revents = 0};
      poll(&polled, 1, 0);
    }
    return false;
  });
  return has_master;
}

} // namespace curfew::warp
