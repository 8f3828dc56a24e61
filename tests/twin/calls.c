#include "twin/calls.h"

#include "support/testing.h"

static ssize_t or_errno(ssize_t result) { return result < 0 ? -errno : result; }

static ssize_t libc_read(int fd, void *to, size_t n) { return or_errno(read(fd, to, n)); }

static ssize_t libc_write(int fd, const void *from, size_t n) {
  return or_errno(write(fd, from, n));
}

static ssize_t libc_readv(int fd, const struct iovec *to, int count) {
  return or_errno(readv(fd, to, count));
}

static ssize_t libc_writev(int fd, const struct iovec *from, int count) {
  return or_errno(writev(fd, from, count));
}

static ssize_t libc_recv(int fd, void *to, size_t n, int flags) {
  return or_errno(recv(fd, to, n, flags));
}

static ssize_t libc_send(int fd, const void *from, size_t n, int flags) {
  return or_errno(send(fd, from, n, flags));
}

static ssize_t libc_recvmsg(int fd, struct msghdr *message, int flags) {
  return or_errno(recvmsg(fd, message, flags));
}

static ssize_t libc_sendmsg(int fd, const struct msghdr *message, int flags) {
  return or_errno(sendmsg(fd, message, flags));
}

/* The loop that a program would write for itself. */
static int move_all(bool reading, int fd, const struct iovec *buffers, int count, size_t *moved) {
  *moved = 0;
  for (const struct iovec *buffer = buffers; buffer < buffers + count; buffer++) {
    for (size_t done = 0; done < buffer->iov_len;) {
      char *rest = (char *)buffer->iov_base + done;
      const size_t left = buffer->iov_len - done;
      const ssize_t result = reading ? libc_read(fd, rest, left) : libc_write(fd, rest, left);
      if (result <= 0) {
        return result == 0 ? -ENODATA : (int)result;
      }
      done += (size_t)result;
      *moved += (size_t)result;
    }
  }
  return 0;
}

static int libc_readv_exact(int fd, const struct iovec *to, int count, size_t *got) {
  return move_all(true, fd, to, count, got);
}

static int libc_writev_all(int fd, const struct iovec *from, int count, size_t *written) {
  return move_all(false, fd, from, count, written);
}

static int libc_read_exact(int fd, void *to, size_t n, size_t *got) {
  return move_all(true, fd, &(struct iovec){to, n}, 1, got);
}

static int libc_write_all(int fd, const void *from, size_t n, size_t *written) {
  return move_all(false, fd, &(struct iovec){(void *)from, n}, 1, written);
}

static int libc_accept(int fd, struct sockaddr *peer, socklen_t *length, int flags) {
  return (int)or_errno(accept4(fd, peer, length, flags));
}

static int libc_connect(int fd, const struct sockaddr *peer, socklen_t length) {
  return (int)or_errno(connect(fd, peer, length));
}

static int libc_poll(struct pollfd *fds, nfds_t count, int64_t timeout) {
  return (int)or_errno(poll(fds, count, (int)(timeout / CURFEW_MS(1))));
}

static int libc_connect_any(const struct addrinfo *list) {
  int result = -ENXIO;
  for (; list != NULL && result < 0; list = list->ai_next) {
    const int fd = (int)or_errno(socket(list->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const int error = fd < 0 ? fd : libc_connect(fd, list->ai_addr, list->ai_addrlen);
    result = error != 0 ? error : fd;
    if (error != 0) {
      close(fd);
    }
  }
  return result;
}

static int libc_connect_host(const char *host, const char *port) {
  struct addrinfo *list = NULL;
  if (getaddrinfo(host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &list) != 0) {
    return -ENXIO;
  }
  const int result = libc_connect_any(list);
  freeaddrinfo(list);
  return result;
}

const struct calls libc_calls = {
    libc_read,        libc_write,       libc_readv,        libc_writev,     libc_recv,
    libc_send,        libc_recvmsg,     libc_sendmsg,      libc_read_exact, libc_write_all,
    libc_readv_exact, libc_writev_all,  libc_accept,       libc_connect,    libc_poll,
    getaddrinfo,      libc_connect_any, libc_connect_host,
};

static int our_getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
                           struct addrinfo **list) {
  int code = 0;
  const int result = curfew_getaddrinfo(host, service, hints, list, &code);
  return code != 0 ? code : result;
}

static int our_connect_any(const struct addrinfo *list) { return curfew_connect_any(list, NULL); }

static int our_connect_host(const char *host, const char *port) {
  return curfew_connect_host(host, port, NULL);
}

const struct calls curfew_calls = {
    curfew_read,        curfew_write,      curfew_readv,     curfew_writev,     curfew_recv,
    curfew_send,        curfew_recvmsg,    curfew_sendmsg,   curfew_read_exact, curfew_write_all,
    curfew_readv_exact, curfew_writev_all, curfew_accept,    curfew_connect,    curfew_poll,
    our_getaddrinfo,    our_connect_any,   our_connect_host,
};
