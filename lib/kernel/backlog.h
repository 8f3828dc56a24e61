// Telling whether a peer is taking what was written.
//
// An fd polls as writable only once much of its buffer is free, so a slow reader can be reading all
// the while that a writer waits. What shows it is the amount still queued.
#pragma once

#include "kernel/syscall.h"

#include <cstdint>
#include <poll.h>
#include <span>
#include <sys/ioctl.h>

namespace curfew::kernel {

class Backlog {
public:
  static bool concerns(const pollfd &fd) {
    return fd.fd >= 0 && (fd.events & (POLLOUT | POLLWRNORM)) != 0;
  }

  // Whether the queues of the fds that are polled for room have changed since the last look.
  bool moved(std::span<const pollfd> fds) {
    int64_t total = 0;
    for (const pollfd &fd : fds) {
      total += concerns(fd) ? queued(fd.fd) : 0;
    }
    return changed_to(total);
  }

  // The same for one fd, in whichever direction it is polled.
  bool moved_on(const pollfd &fd) {
    int unread = 0;
    if (!concerns(fd)) {
      sys(SYS_ioctl, fd.fd, FIONREAD, &unread);
    }
    return changed_to(concerns(fd) ? queued(fd.fd) : unread);
  }

  void forget() { seen_ = kUnseen; }

  // It is looked at this many times in an idle limit, which can be late by one such part.
  static constexpr int kLooks = 8;

private:
  static constexpr int64_t kUnseen = -1;

  bool changed_to(int64_t total) {
    const bool changed = seen_ != kUnseen && total != seen_;
    seen_ = total;
    return changed;
  }

  // Sockets and terminals answer the first request, and pipes the second.
  static int queued(int fd) {
    int bytes = 0;
    if (sys(SYS_ioctl, fd, TIOCOUTQ, &bytes) == -ENOTTY) {
      sys(SYS_ioctl, fd, FIONREAD, &bytes);
    }
    return bytes;
  }

  int64_t seen_ = kUnseen;
};

} // namespace curfew::kernel
