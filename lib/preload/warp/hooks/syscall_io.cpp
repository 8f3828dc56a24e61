// The part of syscall(2) that is about descriptors and files; and ioctl, which is as open-ended.
#include "preload/hook/next.h"
#include "preload/warp/hooks/syscall.h"
#include "preload/warp/socket.h"
#include "preload/warp/wall.h"

#include <cstdarg>
#include <linux/sockios.h>
#include <sys/ioctl.h>

CURFEW_NEXT(ioctl);

namespace curfew::warp {
namespace {

// Makes the call, and then calls `after()` if it succeeded.
template <class Make, class After> long then(Make make, After after) {
  const long result = make();
  if (result >= 0) {
    after();
  }
  return result;
}

template <class Make> long control(unsigned long request, void *argument, Make make) {
  if (sets_hardware_clock(request)) {
    return -EACCES; // the kernel's answer to one who lacks the right
  }
  return then(make, [&] {
    if (request == SIOCGSTAMP_OLD || request == SIOCGSTAMP_NEW) {
      translate_stamp(*static_cast<timeval *>(argument));
    } else if (request == SIOCGSTAMPNS_OLD || request == SIOCGSTAMPNS_NEW) {
      translate_stamp(*static_cast<timespec *>(argument));
    }
  });
}

long read_status(const Call &call, size_t index) {
  return then(call, [&] { translate_stamps(*call.pointer<struct stat>(index)); });
}

template <class Time> long give_times(const Call &call, size_t index) {
  return then(call, [&] { note_given_times(call.pointer<Time>(index)); });
}

long submit(const Call &call) {
  const long count = call();
  if (count > 0) {
    note_aio_requests(call.size(0), {call.pointer<const iocb *>(2), static_cast<size_t>(count)});
  }
  return count;
}

} // namespace

Handled on_descriptors(const Call &call) {
  const int fd = call.integer(0);
  switch (call.number) {
  case SYS_setsockopt:
    note_socket_option(call.integer(1), call.integer(2));
    return call();
  case SYS_getsockopt:
    return then(call, [&] {
      correct_socket_option(fd, call.integer(1), call.integer(2), call.pointer<void>(3),
                            *call.pointer<socklen_t>(4));
    });
  case SYS_connect:
    return connect_socket(fd, call.pointer<sockaddr>(1), call);
  case SYS_accept:
  case SYS_accept4:
    return accept_socket(fd, call);
  case SYS_read:
  case SYS_readv:
    return read_on(fd, call);
  case SYS_recvfrom:
    return receive_on(fd, call.integer(3), call);
  case SYS_recvmsg:
    return receive_message(fd, call.pointer<msghdr>(1), call.integer(2), call);
  case SYS_recvmmsg:
    return receive_messages(fd, call.pointer<mmsghdr>(1), call.integer(3), call);
  case SYS_write:
    return write_on(fd, call.size(2), call);
  case SYS_writev:
  case SYS_sendfile:
    return write_on(fd, 0, call);
  case SYS_sendmsg:
    return send_on(fd, 0, call.integer(2), call);
  case SYS_sendto:
  case SYS_sendmmsg:
    return send_on(fd, 0, call.integer(3), call);
  case SYS_epoll_ctl:
    return then(call, note_output_wait);
  case SYS_ioctl:
    return control(call.size(1), call.pointer<void>(2), call);
  default:
    return std::nullopt;
  }
}

Handled on_files(const Call &call) {
  switch (call.number) {
#ifdef SYS_stat
  case SYS_utime:
    return give_times<time_t>(call, 1);
  case SYS_utimes:
    return give_times<timeval>(call, 1);
  case SYS_futimesat:
    return give_times<timeval>(call, 2);
  case SYS_stat:
  case SYS_lstat:
#endif
  case SYS_fstat:
    return read_status(call, 1);
  case SYS_newfstatat:
    return read_status(call, 2);
  case SYS_statx:
    return then(
        [&] { return call.replacing(3)(with_change_time(static_cast<unsigned>(call.args[3]))); },
        [&] { translate_stamps(*call.pointer<struct statx>(4)); });
  case SYS_utimensat:
    return give_times<timespec>(call, 2);
  case SYS_io_setup:
    return then(call, [&] { note_aio_context(*call.pointer<uint64_t>(1)); });
  case SYS_io_submit:
    return submit(call);
  case SYS_io_destroy:
    return then(call, [&] { forget_aio_context(call.size(0)); });
  default:
    return std::nullopt;
  }
}

} // namespace curfew::warp

CURFEW_HOOK int ioctl(int fd, unsigned long request, ...) noexcept {
  using namespace curfew::warp;
  va_list rest;
  va_start(rest, request);
  void *argument = va_arg(rest, void *);
  va_end(rest);
  if (!active()) {
    return next_ioctl(fd, request, argument);
  }
  // Some requests succeed with a negative result, so libc's is passed on as it is.
  int result = -1;
  const long outcome = control(request, argument, [&] {
    result = next_ioctl(fd, request, argument);
    return result == -1 ? -1 : 0;
  });
  return outcome == -EACCES ? to_libc(outcome) : result;
}
