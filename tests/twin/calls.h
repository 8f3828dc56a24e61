/* libc's calls and libcurfew's, behind one interface. Errors are negative for both. */
#pragma once

#include <netdb.h>
#include <poll.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/uio.h>

struct calls {
  ssize_t (*read)(int, void *, size_t);
  ssize_t (*write)(int, const void *, size_t);
  ssize_t (*readv)(int, const struct iovec *, int);
  ssize_t (*writev)(int, const struct iovec *, int);
  ssize_t (*recv)(int, void *, size_t, int);
  ssize_t (*send)(int, const void *, size_t, int);
  ssize_t (*recvmsg)(int, struct msghdr *, int);
  ssize_t (*sendmsg)(int, const struct msghdr *, int);
  int (*read_exact)(int, void *, size_t, size_t *);
  int (*write_all)(int, const void *, size_t, size_t *);
  int (*readv_exact)(int, const struct iovec *, int, size_t *);
  int (*writev_all)(int, const struct iovec *, int, size_t *);
  int (*accept)(int, struct sockaddr *, socklen_t *, int);
  int (*connect)(int, const struct sockaddr *, socklen_t);
  int (*poll)(struct pollfd *, nfds_t, int64_t);
  /* Returns the EAI_ code. */
  int (*getaddrinfo)(const char *, const char *, const struct addrinfo *, struct addrinfo **);
  int (*connect_any)(const struct addrinfo *);
  int (*connect_host)(const char *, const char *);
};

extern const struct calls libc_calls;
extern const struct calls curfew_calls;
