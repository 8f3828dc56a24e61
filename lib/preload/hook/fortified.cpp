// The names that a build with _FORTIFY_SOURCE calls. libc's own would go past the hooks.
#include "preload/hook/next.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

extern "C" [[noreturn]] void __chk_fail();

namespace {

void check_room(size_t count, size_t room) {
  if (count > room) {
    __chk_fail();
  }
}

} // namespace

CURFEW_HOOK ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room) {
  check_room(size, room);
  return read(fd, buffer, size);
}

CURFEW_HOOK ssize_t __recv_chk(int fd, void *buffer, size_t size, size_t room, int flags) {
  check_room(size, room);
  return recv(fd, buffer, size, flags);
}

CURFEW_HOOK ssize_t __recvfrom_chk(int fd, void *buffer, size_t size, size_t room, int flags,
                                   sockaddr *from, socklen_t *length) {
  check_room(size, room);
  return recvfrom(fd, buffer, size, flags, from, length);
}

CURFEW_HOOK int __poll_chk(pollfd *fds, nfds_t count, int timeout, size_t room) {
  check_room(count, room / sizeof(pollfd));
  return poll(fds, count, timeout);
}

CURFEW_HOOK int __ppoll_chk(pollfd *fds, nfds_t count, const timespec *timeout,
                            const sigset_t *mask, size_t room) {
  check_room(count, room / sizeof(pollfd));
  return ppoll(fds, count, timeout, mask);
}
