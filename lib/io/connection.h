// Accepting and connecting, which have no per-call way to avoid blocking.
#pragma once

#include "io/waiter.h"

#include <sys/socket.h>

namespace curfew::io {

// These return what their curfew_ namesakes do.
int accept(int fd, sockaddr *address, socklen_t *length, int flags);
int connect(int fd, const sockaddr *address, socklen_t length);
int set_socket_timeouts(int fd);

// Waits for a connection that is under way, and settles it. Returns 0 or -errno.
int finish_connecting(Waiter &waiter, int fd, const sockaddr *address, socklen_t length);

// For an attempt that has ended with `error`: leaves the socket as a blocking connect would, and
// returns what that would. `address` may be null.
int settle_connection(int fd, int error, const sockaddr *address, socklen_t length);

} // namespace curfew::io
