// read, write, recv, send and their kin.
#include "preload/inject/calls/transfer.h"

#include "preload/hook/next.h"
#include "preload/inject/calls/attempt.h"
#include "preload/inject/calls/poll.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>

using namespace curfew::preload;

CURFEW_NEXT(preadv2);
CURFEW_NEXT(pwritev2);
CURFEW_NEXT(read);
CURFEW_NEXT(readv);
CURFEW_NEXT(recv);
CURFEW_NEXT(recvfrom);
CURFEW_NEXT(recvmmsg);
CURFEW_NEXT(recvmsg);
CURFEW_NEXT(send);
CURFEW_NEXT(sendfile);
CURFEW_NEXT(sendmmsg);
CURFEW_NEXT(sendmsg);
CURFEW_NEXT(sendto);
CURFEW_NEXT(splice);
CURFEW_NEXT(write);
CURFEW_NEXT(writev);

// libc's headers give their parameters reserved names.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

namespace {

template <class Governed, class Plain>
[[gnu::always_inline]] inline auto on_fd(int fd, Governed governed, Plain plain) {
  return __builtin_expect(is_left_alone(fd), true) ? plain() : govern(governed, plain);
}

msghdr message_of(const iovec *buffers, int count) {
  msghdr message{};
  message.msg_iov = const_cast<iovec *>(buffers);
  message.msg_iovlen = static_cast<size_t>(count);
  return message;
}

ssize_t transfer_vector(const char *call, int fd, Direction way, const iovec *buffers, int count) {
  msghdr message = message_of(buffers, count);
  return transfer({call, fd, way, 0, false}, message);
}

ssize_t transfer_addressed(const Request &request, iovec buffer, const sockaddr *address,
                           socklen_t *length) {
  if (address == nullptr) {
    return transfer(request, buffer.iov_base, buffer.iov_len);
  }
  if (length == nullptr) {
    return kUntouched;
  }
  msghdr message = message_of(&buffer, 1);
  message.msg_name = const_cast<sockaddr *>(address);
  message.msg_namelen = *length;
  const ssize_t result = transfer(request, message);
  *length = message.msg_namelen;
  return result;
}

// As in the kernel, an error after the first message is left for the next call to find.
int transfer_many(Request request, std::span<mmsghdr> messages, timespec *limit = nullptr) {
  const Duration length = to_duration(limit);
  if (length < 0) {
    return kUntouched;
  }
  const Deadline end = curfew::time::after(length);
  const bool one_is_enough = (request.flags & MSG_WAITFORONE) != 0;
  request.flags &= ~MSG_WAITFORONE;
  int done = 0;
  for (mmsghdr &message : messages) {
    ssize_t result = transfer(request, message.msg_hdr);
    if (result == kUntouched && done != 0) {
      result =
          or_errno(request.way == kIn ? next_recvmsg(request.fd, &message.msg_hdr, request.flags)
                                      : next_sendmsg(request.fd, &message.msg_hdr, request.flags));
    }
    if (result < 0) {
      return done != 0 ? done : static_cast<int>(result);
    }
    message.msg_len = static_cast<unsigned>(result);
    ++done;
    // The kernel looks at the limit only between messages.
    if (limit != nullptr) {
      const Duration left = curfew::time::remaining(end);
      *limit = left != 0 ? curfew::time::to_timespec(left) : timespec{};
      if (left == 0) {
        break;
      }
    }
    if (request.way == kOut && result < size_of(message.msg_hdr)) {
      break;
    }
    request.flags |= one_is_enough ? MSG_DONTWAIT : 0;
  }
  return done != 0 ? done : kUntouched;
}

std::span<mmsghdr> batch(mmsghdr *messages, unsigned count) {
  return {messages, messages != nullptr ? std::min<size_t>(count, IOV_MAX) : 0};
}

template <class Move> Mover mover_of(const Move &move, size_t size, bool whole) {
  return {
      [](const void *erased, size_t left) { return (*static_cast<const Move *>(erased))(left); },
      &move, size, whole};
}

} // namespace

CURFEW_HOOK ssize_t read(int fd, void *buffer, size_t size) {
  return on_fd(
      fd,
      [=] {
        return transfer({"read", fd, kIn, 0, false}, buffer, size);
      },
      [=] { return next_read(fd, buffer, size); });
}

CURFEW_HOOK ssize_t write(int fd, const void *buffer, size_t size) {
  return on_fd(
      fd,
      [=] {
        return transfer({"write", fd, kOut, 0, false}, buffer, size);
      },
      [=] { return next_write(fd, buffer, size); });
}

CURFEW_HOOK ssize_t readv(int fd, const iovec *buffers, int count) {
  return on_fd(
      fd, [=] { return transfer_vector("readv", fd, kIn, buffers, count); },
      [=] { return next_readv(fd, buffers, count); });
}

CURFEW_HOOK ssize_t writev(int fd, const iovec *buffers, int count) {
  return on_fd(
      fd, [=] { return transfer_vector("writev", fd, kOut, buffers, count); },
      [=] { return next_writev(fd, buffers, count); });
}

// With an offset of -1, these are readv and writev.
CURFEW_HOOK ssize_t preadv2(int fd, const iovec *buffers, int count, off_t offset, int flags) {
  return offset == -1 && flags == 0 ? readv(fd, buffers, count)
                                    : next_preadv2(fd, buffers, count, offset, flags);
}

CURFEW_HOOK ssize_t pwritev2(int fd, const iovec *buffers, int count, off_t offset, int flags) {
  return offset == -1 && flags == 0 ? writev(fd, buffers, count)
                                    : next_pwritev2(fd, buffers, count, offset, flags);
}

CURFEW_HOOK ssize_t recv(int fd, void *buffer, size_t size, int flags) {
  return on_fd(
      fd,
      [=] {
        return transfer({"recv", fd, kIn, flags}, buffer, size);
      },
      [=] { return next_recv(fd, buffer, size, flags); });
}

CURFEW_HOOK ssize_t send(int fd, const void *buffer, size_t size, int flags) {
  return on_fd(
      fd,
      [=] {
        return transfer({"send", fd, kOut, flags}, buffer, size);
      },
      [=] { return next_send(fd, buffer, size, flags); });
}

CURFEW_HOOK ssize_t recvfrom(int fd, void *buffer, size_t size, int flags, sockaddr *from,
                             socklen_t *length) {
  return on_fd(
      fd,
      [=] {
        return transfer_addressed({"recvfrom", fd, kIn, flags}, {buffer, size}, from, length);
      },
      [=] { return next_recvfrom(fd, buffer, size, flags, from, length); });
}

CURFEW_HOOK ssize_t sendto(int fd, const void *buffer, size_t size, int flags, const sockaddr *to,
                           socklen_t length) {
  const auto governed = [=] {
    socklen_t copy = length;
    return transfer_addressed({"sendto", fd, kOut, flags}, {const_cast<void *>(buffer), size}, to,
                              &copy);
  };
  return on_fd(fd, governed, [=] { return next_sendto(fd, buffer, size, flags, to, length); });
}

CURFEW_HOOK ssize_t recvmsg(int fd, msghdr *message, int flags) {
  const ssize_t result = on_fd(
      fd,
      [=] {
        return message != nullptr ? transfer({"recvmsg", fd, kIn, flags}, *message) : kUntouched;
      },
      [=] { return next_recvmsg(fd, message, flags); });
  if (result >= 0 && message != nullptr && message->msg_controllen != 0) {
    for_each_fd(*message, renew);
  }
  return result;
}

CURFEW_HOOK ssize_t sendmsg(int fd, const msghdr *message, int flags) {
  const auto governed = [=] {
    msghdr copy = message != nullptr ? *message : msghdr{};
    return transfer({"sendmsg", fd, kOut, flags}, copy);
  };
  return on_fd(fd, governed, [=] { return next_sendmsg(fd, message, flags); });
}

CURFEW_HOOK int recvmmsg(int fd, mmsghdr *messages, unsigned count, int flags, timespec *limit) {
  const auto governed = [=] {
    return transfer_many({"recvmmsg", fd, kIn, flags}, batch(messages, count), limit);
  };
  const int received =
      on_fd(fd, governed, [=] { return next_recvmmsg(fd, messages, count, flags, limit); });
  for (mmsghdr &message : batch(messages, static_cast<unsigned>(std::max(received, 0)))) {
    for_each_fd(message.msg_hdr, renew);
  }
  return received;
}

CURFEW_HOOK int sendmmsg(int fd, mmsghdr *messages, unsigned count, int flags) {
  return on_fd(
      fd,
      [=] {
        return transfer_many({"sendmmsg", fd, kOut, flags}, batch(messages, count));
      },
      [=] { return next_sendmmsg(fd, messages, count, flags); });
}

CURFEW_HOOK ssize_t sendfile(int to, int from, off_t *offset, size_t size) noexcept {
  const auto move = [=](size_t left) { return next_sendfile(to, from, offset, left); };
  const auto governed = [=] {
    const ssize_t result = transfer({"sendfile", to, kOut}, mover_of(move, size, true));
    return result != kUntouched ? result
                                : transfer({"sendfile", from, kIn}, mover_of(move, size, false));
  };
  return on_fd(slot_of(from) == kPlain ? to : from, governed, [=] { return move(size); });
}

CURFEW_HOOK ssize_t splice(int from, loff_t *from_offset, int to, loff_t *to_offset, size_t size,
                           unsigned flags) {
  const auto move = [=](size_t left) {
    return next_splice(from, from_offset, to, to_offset, left, flags);
  };
  const auto governed = [=] {
    // With this flag, EAGAIN may be about the pipe, which must not be waited for.
    const int wait = (flags & SPLICE_F_NONBLOCK) != 0 ? MSG_DONTWAIT : 0;
    const ssize_t result = transfer({"splice", from, kIn, wait}, mover_of(move, size, false));
    return result != kUntouched ? result
                                : transfer({"splice", to, kOut, wait}, mover_of(move, size, false));
  };
  return on_fd(slot_of(from) == kPlain ? to : from, governed, [=] { return move(size); });
}

// The names that large-file builds call.

CURFEW_HOOK ssize_t preadv64v2(int fd, const iovec *buffers, int count, off_t offset, int flags) {
  return preadv2(fd, buffers, count, offset, flags);
}

CURFEW_HOOK ssize_t pwritev64v2(int fd, const iovec *buffers, int count, off_t offset, int flags) {
  return pwritev2(fd, buffers, count, offset, flags);
}

CURFEW_HOOK ssize_t sendfile64(int to, int from, off_t *offset, size_t size) noexcept {
  return sendfile(to, from, offset, size);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
