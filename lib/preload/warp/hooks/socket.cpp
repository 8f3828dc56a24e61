// The calls that obey a socket's timeouts.
#include "preload/warp/socket.h"
#include "preload/hook/next.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

using namespace curfew::warp;

CURFEW_NEXT(setsockopt);
CURFEW_NEXT(getsockopt);
CURFEW_NEXT(connect);
CURFEW_NEXT(accept);
CURFEW_NEXT(accept4);
CURFEW_NEXT(read);
CURFEW_NEXT(readv);
CURFEW_NEXT(recv);
CURFEW_NEXT(recvfrom);
CURFEW_NEXT(recvmsg);
CURFEW_NEXT(recvmmsg);
CURFEW_NEXT(write);
CURFEW_NEXT(writev);
CURFEW_NEXT(send);
CURFEW_NEXT(sendto);
CURFEW_NEXT(sendmsg);
CURFEW_NEXT(sendmmsg);
CURFEW_NEXT(sendfile);
CURFEW_NEXT(splice);

namespace {

// Gives a function that makes the call, and returns a value or -errno.
template <class Next, class... Args> auto bound(Next next, Args... args) {
  return [=] { return from_libc(next(args...)); };
}

} // namespace

CURFEW_HOOK int setsockopt(int fd, int level, int optname, const void *optval,
                           socklen_t optlen) noexcept {
  note_socket_option(level, optname);
  return next_setsockopt(fd, level, optname, optval, optlen);
}

CURFEW_HOOK int getsockopt(int fd, int level, int optname, void *optval,
                           socklen_t *optlen) noexcept {
  const int result = next_getsockopt(fd, level, optname, optval, optlen);
  if (result == 0) {
    correct_socket_option(fd, level, optname, optval, *optlen);
  }
  return result;
}

CURFEW_HOOK int connect(int fd, const sockaddr *addr, socklen_t len) {
  return to_libc(connect_socket(fd, addr, bound(next_connect, fd, addr, len)));
}

CURFEW_HOOK int accept(int fd, sockaddr *addr, socklen_t *addr_len) {
  return to_libc(accept_socket(fd, bound(next_accept, fd, addr, addr_len)));
}

CURFEW_HOOK int accept4(int fd, sockaddr *addr, socklen_t *addr_len, int flags) {
  return to_libc(accept_socket(fd, bound(next_accept4, fd, addr, addr_len, flags)));
}

CURFEW_HOOK ssize_t read(int fd, void *buf, size_t nbytes) {
  return to_libc<ssize_t>(read_on(fd, bound(next_read, fd, buf, nbytes)));
}

CURFEW_HOOK ssize_t readv(int fd, const iovec *iovec, int count) {
  return to_libc<ssize_t>(read_on(fd, bound(next_readv, fd, iovec, count)));
}

CURFEW_HOOK ssize_t recv(int fd, void *buf, size_t n, int flags) {
  return to_libc<ssize_t>(receive_on(fd, flags, bound(next_recv, fd, buf, n, flags)));
}

CURFEW_HOOK ssize_t recvfrom(int fd, void *buf, size_t n, int flags, sockaddr *addr,
                             socklen_t *addr_len) {
  return to_libc<ssize_t>(
      receive_on(fd, flags, bound(next_recvfrom, fd, buf, n, flags, addr, addr_len)));
}

CURFEW_HOOK ssize_t recvmsg(int fd, msghdr *message, int flags) {
  return to_libc<ssize_t>(
      receive_message(fd, message, flags, bound(next_recvmsg, fd, message, flags)));
}

CURFEW_HOOK int recvmmsg(int fd, mmsghdr *vmessages, unsigned vlen, int flags, timespec *tmo) {
  return to_libc(receive_messages(fd, vmessages, flags,
                                  bound(next_recvmmsg, fd, vmessages, vlen, flags, tmo)));
}

CURFEW_HOOK ssize_t write(int fd, const void *buf, size_t n) {
  return to_libc<ssize_t>(write_on(fd, n, bound(next_write, fd, buf, n)));
}

CURFEW_HOOK ssize_t writev(int fd, const iovec *iovec, int count) {
  return to_libc<ssize_t>(write_on(fd, 0, bound(next_writev, fd, iovec, count)));
}

CURFEW_HOOK ssize_t send(int fd, const void *buf, size_t n, int flags) {
  return to_libc<ssize_t>(send_on(fd, n, flags, bound(next_send, fd, buf, n, flags)));
}

CURFEW_HOOK ssize_t sendto(int fd, const void *buf, size_t n, int flags, const sockaddr *addr,
                           socklen_t addr_len) {
  return to_libc<ssize_t>(
      send_on(fd, n, flags, bound(next_sendto, fd, buf, n, flags, addr, addr_len)));
}

CURFEW_HOOK ssize_t sendmsg(int fd, const msghdr *message, int flags) {
  return to_libc<ssize_t>(send_on(fd, 0, flags, bound(next_sendmsg, fd, message, flags)));
}

CURFEW_HOOK int sendmmsg(int fd, mmsghdr *vmessages, unsigned vlen, int flags) {
  return to_libc(send_on(fd, 0, flags, bound(next_sendmmsg, fd, vmessages, vlen, flags)));
}

CURFEW_HOOK ssize_t sendfile(int out_fd, int in_fd, off_t *offset, size_t count) noexcept {
  return to_libc<ssize_t>(
      write_on(out_fd, count, bound(next_sendfile, out_fd, in_fd, offset, count)));
}

CURFEW_HOOK ssize_t sendfile64(int out_fd, int in_fd, off64_t *offset, size_t count) noexcept {
  return to_libc<ssize_t>(
      write_on(out_fd, count, bound(next_sendfile, out_fd, in_fd, offset, count)));
}

CURFEW_HOOK ssize_t splice(int fdin, off64_t *offin, int fdout, off64_t *offout, size_t len,
                           unsigned flags) {
  note_use(fdout);
  const ssize_t result = next_splice(fdin, offin, fdout, offout, len, flags);
  note_use(fdout);
  return result;
}
