#include "preload/calls.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

/* What _FORTIFY_SOURCE turns the plain calls into. */
ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room);
ssize_t __recv_chk(int fd, void *buffer, size_t size, size_t room, int flags);
ssize_t __recvfrom_chk(int fd, void *buffer, size_t size, size_t room, int flags,
                       struct sockaddr *from, socklen_t *length);
int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room);
int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                const sigset_t *mask, size_t room);

#define TRANSFER(name) static ssize_t with_##name(int fd, char *buffer, size_t size)
#define WAIT(name) static int with_##name(int fd, short event, int ms)
#define ENTRY(name)                                                                                \
  { #name, with_##name }
#define HALVES ((struct iovec[]){{buffer, size / 2}, {buffer + size / 2, size - size / 2}})
#define MESSAGE .msg_iov = HALVES, .msg_iovlen = 2
#define TIMESPEC (ms < 0 ? NULL : &(struct timespec){ms / 1000, ms % 1000 * 1000000L})

static ssize_t after_closing(int fd, ssize_t result) {
  const int error = errno;
  close(fd);
  errno = error;
  return result;
}

static ssize_t after_fclose(FILE *stream, size_t count) {
  const int error = errno;
  const int failed = ferror(stream);
  fclose(stream);
  errno = error;
  return failed && count == 0 ? -1 : (ssize_t)count;
}

TRANSFER(read) { return read(fd, buffer, size); }
TRANSFER(readv) { return readv(fd, HALVES, 2); }
TRANSFER(preadv2) { return preadv2(fd, HALVES, 2, -1, 0); }
TRANSFER(recv) { return recv(fd, buffer, size, 0); }
TRANSFER(recv_all) { return recv(fd, buffer, size, MSG_WAITALL); }
TRANSFER(peek_all) { return recv(fd, buffer, size, MSG_WAITALL | MSG_PEEK); }
TRANSFER(recvmsg) { return recvmsg(fd, &(struct msghdr){MESSAGE}, MSG_WAITALL); }
TRANSFER(read_chk) { return __read_chk(fd, buffer, size, size); }
TRANSFER(recv_chk) { return __recv_chk(fd, buffer, size, size, 0); }

TRANSFER(recvfrom) {
  struct sockaddr_storage from;
  return recvfrom(fd, buffer, size, 0, (struct sockaddr *)&from, &(socklen_t){sizeof from});
}

TRANSFER(recvfrom_chk) { return __recvfrom_chk(fd, buffer, size, size, 0, NULL, NULL); }

TRANSFER(recvmmsg) {
  struct mmsghdr message = {.msg_hdr = {MESSAGE}};
  return recvmmsg(fd, &message, 1, 0, NULL) == 1 ? (ssize_t)message.msg_len : -1;
}

TRANSFER(splice) {
  int ends[2];
  if (pipe(ends) != 0) {
    return -2;
  }
  const ssize_t moved = splice(fd, NULL, ends[1], NULL, size, 0);
  return after_closing(ends[1],
                       after_closing(ends[0], moved > 0 ? read(ends[0], buffer, size) : moved));
}

TRANSFER(fread) {
  FILE *stream = fdopen(dup(fd), "r");
  return after_fclose(stream, fread(buffer, 1, size, stream));
}

TRANSFER(getc) {
  FILE *stream = fdopen(dup(fd), "r");
  size_t count = 0;
  for (int c = 0; count < size && (c = getc_unlocked(stream)) != EOF;) {
    buffer[count++] = (char)c;
  }
  return after_fclose(stream, count);
}

const struct transfer_call reading_calls[] = {
    ENTRY(read),     ENTRY(readv),    ENTRY(preadv2),  ENTRY(recv),
    ENTRY(recv_all), ENTRY(peek_all), ENTRY(recvfrom), ENTRY(recvmsg),
    ENTRY(recvmmsg), ENTRY(read_chk), ENTRY(recv_chk), ENTRY(recvfrom_chk),
    ENTRY(splice),   ENTRY(fread),    ENTRY(getc),     {NULL, NULL}};

TRANSFER(write) { return write(fd, buffer, size); }
TRANSFER(writev) { return writev(fd, HALVES, 2); }
TRANSFER(send) { return send(fd, buffer, size, 0); }
TRANSFER(sendto) { return sendto(fd, buffer, size, 0, NULL, 0); }
TRANSFER(sendmsg) { return sendmsg(fd, &(struct msghdr){MESSAGE}, 0); }

TRANSFER(sendmmsg) {
  struct mmsghdr message = {.msg_hdr = {MESSAGE}};
  return sendmmsg(fd, &message, 1, 0) == 1 ? (ssize_t)message.msg_len : -1;
}

TRANSFER(sendfile) {
  const int file = memfd_create("source", 0);
  const ssize_t stored = write(file, buffer, size);
  return after_closing(file, sendfile(fd, file, &(off_t){0}, (size_t)stored));
}

TRANSFER(fwrite) {
  FILE *stream = fdopen(dup(fd), "w");
  setvbuf(stream, NULL, _IONBF, 0);
  return after_fclose(stream, fwrite(buffer, 1, size, stream));
}

const struct transfer_call writing_calls[] = {ENTRY(write),    ENTRY(writev),  ENTRY(send),
                                              ENTRY(sendto),   ENTRY(sendmsg), ENTRY(sendmmsg),
                                              ENTRY(sendfile), ENTRY(fwrite),  {NULL, NULL}};

#define POLLED (&(struct pollfd){.fd = fd, .events = event})
WAIT(poll) { return poll(POLLED, 1, ms); }
WAIT(ppoll) { return ppoll(POLLED, 1, TIMESPEC, NULL); }
WAIT(poll_chk) { return __poll_chk(POLLED, 1, ms, sizeof(struct pollfd)); }
WAIT(ppoll_chk) { return __ppoll_chk(POLLED, 1, TIMESPEC, NULL, sizeof(struct pollfd)); }

#define SETS event == POLLIN ? &set : NULL, event == POLLOUT ? &set : NULL, NULL
WAIT(select) {
  fd_set set = {0};
  FD_SET(fd, &set);
  return select(fd + 1, SETS, ms < 0 ? NULL : &(struct timeval){ms / 1000, ms % 1000 * 1000L});
}

WAIT(pselect) {
  fd_set set = {0};
  FD_SET(fd, &set);
  return pselect(fd + 1, SETS, TIMESPEC, NULL);
}

static int watching(int fd, unsigned events) {
  const int epoll = epoll_create1(0);
  epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = events});
  return epoll;
}

#define ONE_EVENT &(struct epoll_event){0}, 1
WAIT(epoll_wait) {
  const int epoll = watching(fd, (unsigned)event);
  return (int)after_closing(epoll, epoll_wait(epoll, ONE_EVENT, ms));
}

WAIT(epoll_pwait) {
  const int epoll = watching(fd, (unsigned)event | EPOLLET);
  sigset_t none;
  sigemptyset(&none);
  return (int)after_closing(epoll, epoll_pwait(epoll, ONE_EVENT, ms, &none));
}

WAIT(epoll_pwait2) {
  const int epoll = watching(fd, (unsigned)event | EPOLLONESHOT);
  const int ready = epoll_pwait2(epoll, ONE_EVENT, TIMESPEC, NULL);
  return (int)after_closing(epoll, ready < 0 && errno == ENOSYS ? epoll_wait(epoll, ONE_EVENT, ms)
                                                                : ready);
}

const struct waiting_call waiting_calls[] = {
    ENTRY(poll),    ENTRY(ppoll),      ENTRY(poll_chk),    ENTRY(ppoll_chk),    ENTRY(select),
    ENTRY(pselect), ENTRY(epoll_wait), ENTRY(epoll_pwait), ENTRY(epoll_pwait2), {NULL, NULL}};
