/* Name look-up and connecting by name, under the calling thread's scope. */
#ifndef CURFEW_NET_H
#define CURFEW_NET_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

struct addrinfo;

/* The most look-ups that run at once. Further ones wait their turn, within their own scopes. */
#define CURFEW_RESOLVER_THREADS 16

/* getaddrinfo that returns on time. A look-up that can't finish is left to a background thread,
 * which frees the late answer and never delays exit. A numeric host and port use no thread.
 *
 * Returns 0 with a list to pass to freeaddrinfo, -ETIMEDOUT, -ECANCELED, or the resolver's failure:
 * -ENXIO (no such name or service), -EAGAIN (try again later), -EIO (it failed for good), -EINVAL
 * (bad hints), -EAFNOSUPPORT, -ENOMEM. `gai_error` may be NULL; otherwise it receives the EAI_ code
 * for gai_strerror, or 0 if the resolver reported no failure. */
CURFEW_API int curfew_getaddrinfo(const char *host, const char *service,
                                  const struct addrinfo *hints, struct addrinfo **result,
                                  int *gai_error);

typedef struct {
  size_t size;
  /* How long an attempt runs before the next one joins it; at least 10 ms. The default is 250 ms,
   * or less if that would leave addresses untried at the scope's deadline. */
  curfew_duration stagger;
  int32_t family;       /* AF_INET or AF_INET6 to use only that; both by default */
  int32_t socket_flags; /* SOCK_NONBLOCK for a non-blocking result */
} curfew_connect_opts;

/* Opens a TCP connection to `host` (a name or an address, without brackets) and `port` (a number
 * or a service name). As RFC 8305 describes, it alternates between address families and starts
 * overlapping attempts, and the first to connect wins. `opts` may be NULL.
 *
 * Returns a close-on-exec socket, an error of curfew_getaddrinfo, or, when every address has
 * failed, the first error that came from the network (such as -ECONNREFUSED). */
CURFEW_API int curfew_connect_host(const char *host, const char *port,
                                   const curfew_connect_opts *opts);

/* The same over a list of addresses that the caller has already. */
CURFEW_API int curfew_connect_any(const struct addrinfo *addresses,
                                  const curfew_connect_opts *opts);

CURFEW_END_DECLS

#endif
