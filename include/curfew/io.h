/* I/O that obeys the calling thread's scope, on sockets, pipes, terminals and files.
 *
 * Each call waits as its libc namesake would on a blocking fd, whether or not the fd has
 * O_NONBLOCK; SO_RCVTIMEO and SO_SNDTIMEO play no part. Besides the namesake's errors, as negative
 * values, each can return -ETIMEDOUT or -ECANCELED. It then took nothing beyond the progress that
 * it reports, and the fd is still usable. In a stopped scope they fail even if the fd is ready.
 * None returns -EINTR. Writing to a closed socket gives -EPIPE without SIGPIPE.
 *
 * On a terminal, named pipe, device or listener that lacks O_NONBLOCK, the wait is the kernel's
 * own, and the library ends it with a real-time signal. docs/library/io.md has that, and every
 * difference from libc. */
#ifndef CURFEW_IO_H
#define CURFEW_IO_H

#include <curfew/deadline.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/uio.h>

CURFEW_BEGIN_DECLS

/* One transfer. Returns the count, which is 0 at end of file. It is short where the namesake's
 * would be, and when the scope stops part of the way through. */
CURFEW_API ssize_t curfew_read(int fd, void *buf, size_t n);
CURFEW_API ssize_t curfew_write(int fd, const void *buf, size_t n);
CURFEW_API ssize_t curfew_readv(int fd, const struct iovec *iov, int count);
CURFEW_API ssize_t curfew_writev(int fd, const struct iovec *iov, int count);

/* Transfers every byte. Returns 0, or an error; end of file before the last byte is -ENODATA.
 * The last argument may be NULL; otherwise it always receives the bytes moved, from which a later
 * call can resume. `iov` isn't modified. */
CURFEW_API int curfew_read_exact(int fd, void *buf, size_t n, size_t *got);
CURFEW_API int curfew_write_all(int fd, const void *buf, size_t n, size_t *written);
CURFEW_API int curfew_readv_exact(int fd, const struct iovec *iov, int count, size_t *got);
CURFEW_API int curfew_writev_all(int fd, const struct iovec *iov, int count, size_t *written);

/* The socket forms. With MSG_DONTWAIT they return -EAGAIN instead of waiting. MSG_WAITALL is
 * refused with -EINVAL, since its result can't hold both a count and a timeout: use
 * curfew_read_exact. */
CURFEW_API ssize_t curfew_recv(int fd, void *buf, size_t n, int flags);
CURFEW_API ssize_t curfew_send(int fd, const void *buf, size_t n, int flags);
CURFEW_API ssize_t curfew_recvmsg(int fd, struct msghdr *message, int flags);
CURFEW_API ssize_t curfew_sendmsg(int fd, const struct msghdr *message, int flags);

/* accept4: `flags` takes SOCK_CLOEXEC and SOCK_NONBLOCK. Returns the new fd. */
CURFEW_API int curfew_accept(int fd, struct sockaddr *address, socklen_t *length, int flags);

/* Returns 0 once connected. After a timeout or cancel the kernel carries on with the attempt:
 * close the socket, or call again to go on waiting. */
CURFEW_API int curfew_connect(int fd, const struct sockaddr *address, socklen_t length);

/* Returns how many fds are ready, or 0 when `timeout` has passed, which doesn't stop the scope.
 * Unlike poll, a negative timeout doesn't wait: use CURFEW_FOREVER. */
CURFEW_API int curfew_poll(struct pollfd *fds, nfds_t count, curfew_duration timeout);

/* Sets SO_RCVTIMEO and SO_SNDTIMEO to the time that the scope has left, or to its idle limit if
 * that is shorter, for code that makes plain blocking calls on the socket. With no limit, it
 * clears them. The kernel gives that time to each call afresh, and a cancel doesn't wake them.
 *
 * Returns 0 or the error of setsockopt. In a stopped scope it sets the shortest possible timeouts
 * and returns -ETIMEDOUT or -ECANCELED. */
CURFEW_API int curfew_set_socket_timeouts(int fd);

CURFEW_END_DECLS

#endif
