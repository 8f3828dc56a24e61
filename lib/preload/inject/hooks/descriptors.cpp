// The calls that make, copy and close fds, which keep the table true; and those that install a
// seccomp filter.
#include "preload/inject/limits/descriptors.h"

#include "preload/hook/next.h"
#include "preload/inject/hooks/libuv.h"
#include "preload/inject/limits/linger.h"
#include "preload/inject/log.h"

#include <cstdarg>
#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

#if !__GLIBC_PREREQ(2, 34)
extern "C" int close_range(unsigned first, unsigned last, int flags) noexcept;
extern "C" void closefrom(int first) noexcept;
#endif

CURFEW_NEXT(close);
CURFEW_NEXT(close_range);
CURFEW_NEXT(closefrom);
CURFEW_NEXT(dup);
CURFEW_NEXT(dup2);
CURFEW_NEXT(dup3);
CURFEW_NEXT(fcntl);
CURFEW_NEXT(prctl);
CURFEW_NEXT(socket);
CURFEW_NEXT(socketpair);
CURFEW_NEXT(syscall);

namespace {

constexpr long kOnlyOnExec = 4; // CLOSE_RANGE_CLOEXEC

int copied(int from, int to) {
  duplicated(from, to);
  return to;
}

template <class Plain> int copy_onto(int from, int target, Plain plain) {
  if (from != target && slot_of(target) > kPlain && next_fcntl(from, F_GETFD) >= 0) {
    linger_within_limits(target, "dup2");
  }
  const int to = plain();
  if (to == STDERR_FILENO) {
    note_standard_error();
  }
  return copied(from, to);
}

int control(int fd, int command, void *argument) {
  if (command == F_DUPFD || command == F_DUPFD_CLOEXEC) {
    return copied(fd, next_fcntl(fd, command, argument));
  }
  return next_fcntl(fd, command, argument);
}

template <size_t Count>
__attribute__((no_sanitize("address"))) std::array<long, Count> take_words(va_list rest) {
  std::array<long, Count> words{};
  for (long &word : words) {
    word = va_arg(rest, long);
  }
  return words;
}

// Libraries pass no filter to learn what the kernel has.
void before_prctl(long option, long mode, long filter) {
  if (option == PR_SET_SECCOMP && (mode == SECCOMP_MODE_STRICT || filter != 0)) {
    stand_aside();
  }
}

} // namespace

CURFEW_HOOK int socket(int family, int type, int protocol) noexcept {
  const int fd = next_socket(family, type, protocol);
  renew(fd);
  return fd;
}

CURFEW_HOOK int socketpair(int family, int type, int protocol, int fds[2]) noexcept {
  const int result = next_socketpair(family, type, protocol, fds);
  if (result == 0) {
    closing(fds[0]);
    closing(fds[1]);
  }
  return result;
}

CURFEW_HOOK int close(int fd) {
  return slot_of(fd) > kPlain ? close_covered(fd, [=] { return next_close(fd); }) : next_close(fd);
}

CURFEW_HOOK int close_range(unsigned first, unsigned last, int flags) noexcept {
  if ((flags & kOnlyOnExec) == 0) {
    closing_range(first, last);
  }
  return next_close_range(first, last, flags);
}

CURFEW_HOOK void closefrom(int first) noexcept {
  closing_range(static_cast<unsigned>(std::max(first, 0)), UINT_MAX);
  next_closefrom(first);
}

CURFEW_HOOK int dup(int fd) noexcept { return copied(fd, next_dup(fd)); }
CURFEW_HOOK int dup2(int fd, int to) noexcept {
  return copy_onto(fd, to, [=] { return next_dup2(fd, to); });
}
CURFEW_HOOK int dup3(int fd, int to, int flags) noexcept {
  return copy_onto(fd, to, [=] { return next_dup3(fd, to, flags); });
}

CURFEW_HOOK int fcntl(int fd, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void *argument = va_arg(rest, void *);
  va_end(rest);
  return control(fd, command, argument);
}

CURFEW_HOOK int fcntl64(int fd, int command, ...) __attribute__((alias("fcntl")));

CURFEW_HOOK __attribute__((no_sanitize("address"))) int prctl(int option, ...) noexcept {
  va_list rest;
  va_start(rest, option);
  const auto [a, b, c, d] = take_words<4>(rest);
  va_end(rest);
  before_prctl(option, a, b);
  return next_prctl(option, a, b, c, d);
}

// Only for the table: transfers and waits made this way, as libcurfew's are, go through untouched.
// Like libc's, it takes six arguments however many were passed.
CURFEW_HOOK __attribute__((no_sanitize("address"))) long syscall(long number, ...) noexcept {
  va_list rest;
  va_start(rest, number);
  const auto [a, b, c, d, e, f] = take_words<6>(rest);
  va_end(rest);
  switch (number) {
  case SYS_close:
    return close_covered(static_cast<int>(a),
                         [fd = a] { return static_cast<int>(next_syscall(SYS_close, fd)); });
  case SYS_io_uring_setup:
    // libuv would register its sockets with epoll through the ring, out of the shim's sight.
    if (tracks_sockets() && has_libuv()) {
      errno = ENOSYS;
      return -1;
    }
    break;
  case SYS_seccomp:
    if (a == SECCOMP_SET_MODE_STRICT ? b == 0 : a == SECCOMP_SET_MODE_FILTER && c != 0) {
      stand_aside();
    }
    break;
  case SYS_prctl:
    before_prctl(a, b, c);
    break;
  case SYS_accept4:
  case SYS_dup:
  case SYS_dup3:
  case SYS_socket: {
    const long fd = next_syscall(number, a, b, c, d);
    renew(static_cast<int>(fd));
    return fd;
  }
  default:
    break;
  }
  return next_syscall(number, a, b, c, d, e, f);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
