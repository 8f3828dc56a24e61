#include "preload/inject/calls/attempt.h"

#include "kernel/syscall.h"
#include "preload/hook/next.h"
#include "preload/inject/limits/expiry.h"
#include "preload/inject/log.h"
#include "preload/inject/socket.h"

#include <cstring>
#include <sys/uio.h>

CURFEW_NEXT(readv);
CURFEW_NEXT(recvmsg);
CURFEW_NEXT(sendmsg);
CURFEW_NEXT(writev);

namespace curfew::preload {
namespace {

// The buffers from `moved` bytes in. Where that is inside one, only its rest, which `spare` holds.
std::span<iovec> remainder(const msghdr &message, size_t moved, iovec &spare) {
  std::span<iovec> buffers(message.msg_iov, message.msg_iovlen);
  while (!buffers.empty() && moved >= buffers.front().iov_len) {
    moved -= buffers.front().iov_len;
    buffers = buffers.subspan(1);
  }
  if (moved == 0 || buffers.empty()) {
    return buffers;
  }
  spare = {.iov_base = static_cast<char *>(buffers.front().iov_base) + moved,
           .iov_len = buffers.front().iov_len - moved};
  return {&spare, 1};
}

} // namespace

ssize_t size_of(const msghdr &message) {
  if (message.msg_iovlen > IOV_MAX || (message.msg_iov == nullptr && message.msg_iovlen != 0)) {
    return -1;
  }
  ssize_t size = 0;
  for (const iovec &buffer : std::span(message.msg_iov, message.msg_iovlen)) {
    if (__builtin_add_overflow(size, buffer.iov_len, &size)) {
      return -1;
    }
  }
  return size;
}

bool for_each_fd(msghdr &message, void (*visit)(int fd)) {
  bool any = false;
  for (cmsghdr *part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS) {
      any = true;
      for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len; at += sizeof(int)) {
        int fd = -1;
        std::memcpy(&fd, CMSG_DATA(part) + at, sizeof fd);
        visit(fd);
      }
    }
  }
  return any;
}

ssize_t attempt_on_socket(const Request &request, msghdr &message, size_t moved,
                          size_t control_room) {
  const int flags = request.flags | MSG_DONTWAIT;
  msghdr part = message;
  iovec spare{};
  if (moved != 0) {
    const std::span<iovec> buffers = remainder(message, moved, spare);
    part.msg_iov = buffers.data();
    part.msg_iovlen = buffers.size();
  }
  if (request.way == kOut) {
    part.msg_controllen = moved == 0 ? control_room : 0; // it goes with the first bytes
    return or_errno(next_sendmsg(request.fd, &part, flags));
  }
  part.msg_controllen = control_room;
  const ssize_t result = or_errno(next_recvmsg(request.fd, &part, flags));
  if (result >= 0) {
    message.msg_namelen = part.msg_namelen;
    message.msg_controllen = part.msg_controllen;
    message.msg_flags = part.msg_flags;
  }
  return result;
}

ssize_t attempt_on_pipe(const Request &request, const msghdr &message, size_t moved) {
  iovec spare{};
  std::span<iovec> buffers = remainder(message, moved, spare);
  const bool reading = request.way == kIn;
  const ssize_t result = kernel::sys(reading ? SYS_preadv2 : SYS_pwritev2, request.fd,
                                     buffers.data(), buffers.size(), -1L, 0, RWF_NOWAIT);
  if (result != -EOPNOTSUPP && result != -ENOSYS && result != -EINVAL && result != -EPERM) {
    return result;
  }
  // Named pipes, and all pipes before Linux 6.4. One that polls as writable has room for PIPE_BUF.
  auto blocking = is_blocking(request.fd);
  if (!blocking) {
    return blocking.error();
  }
  if (*blocking && !is_ready(request.fd, events_for(request.way))) {
    return -EAGAIN;
  }
  if (reading) {
    return or_errno(next_readv(request.fd, buffers.data(), static_cast<int>(buffers.size())));
  }
  if (*blocking && static_cast<size_t>(size_of(message)) - moved > PIPE_BUF) {
    spare = {buffers.front().iov_base, std::min<size_t>(buffers.front().iov_len, PIPE_BUF)};
    buffers = {&spare, 1};
  }
  return or_errno(next_writev(request.fd, buffers.data(), static_cast<int>(buffers.size())));
}

ssize_t attempt_move(const Request &request, const Mover &mover, size_t moved) {
  const auto move = [&] { return or_errno(mover.move(mover.context, mover.size - moved)); };
  if (auto blocking = is_blocking(request.fd); !*blocking) {
    return blocking ? move() : blocking.error();
  }
  if (!is_ready(request.fd, events_for(request.way))) {
    return -EAGAIN;
  }
  // O_NONBLOCK would also reach a thread that is using the other direction.
  const int option = request.way == kIn ? SO_RCVTIMEO : SO_SNDTIMEO;
  auto own = socket_timeout(request.fd, option);
  const auto set = [&](timeval limit) {
    return kernel::sys_int(SYS_setsockopt, request.fd, SOL_SOCKET, option, &limit, sizeof limit);
  };
  if (const int error = own ? set(time::to_timeval(1)) : own.error()) {
    return error;
  }
  const ssize_t result = move();
  if (const int error = set(*own == kForever ? timeval{} : time::to_timeval(*own))) {
    warn("a socket's own timeout can't be put back", error);
  }
  return result;
}

} // namespace curfew::preload
