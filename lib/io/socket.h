// Accepting and connecting, which have no per-call way to avoid blocking.
#pragma once

#include <sys/socket.h>

namespace curfew::io {

// These return what their curfew_ namesakes do.
int accept(int fd, sockaddr *address, socklen_t *length, int flags);
int connect(int fd, const sockaddr *address, socklen_t length);
int set_socket_timeouts(int fd);

// How a connection attempt that polls as finished has ended: 0 or -errno.
int connection_result(int fd);

} // namespace curfew::io
