// Making a msghdr, and giving one to the kernel, whatever types libc gives its fields.
#pragma once

#include "kernel/syscall.h"

#include <pthread.h>
#include <span>
#include <sys/socket.h>

namespace curfew::kernel {

inline std::span<const iovec> buffers_of(const msghdr &message) {
  return {message.msg_iov, static_cast<size_t>(message.msg_iovlen)};
}

inline msghdr message_of(std::span<const iovec> buffers) {
  msghdr message{};
  message.msg_iov = const_cast<iovec *>(buffers.data());
  message.msg_iovlen = static_cast<decltype(message.msg_iovlen)>(buffers.size());
  return message;
}

#ifdef __GLIBC__

inline ssize_t receive_message(int fd, msghdr &message, int flags) {
  return sys(SYS_recvmsg, fd, &message, flags);
}

inline ssize_t send_message(int fd, const msghdr &message, int flags) {
  return sys(SYS_sendmsg, fd, &message, flags);
}

#else

// musl's lengths are narrower than the kernel's, and only its own calls clear the padding beside
// them. Those calls are cancellation points.
template <class Call> ssize_t without_cancellation(Call call) {
  int state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  const ssize_t result = call();
  pthread_setcancelstate(state, nullptr);
  return result == -1 ? -errno : result;
}

inline ssize_t receive_message(int fd, msghdr &message, int flags) {
  return without_cancellation([&] { return ::recvmsg(fd, &message, flags); });
}

inline ssize_t send_message(int fd, const msghdr &message, int flags) {
  return without_cancellation([&] { return ::sendmsg(fd, &message, flags); });
}

#endif

} // namespace curfew::kernel
