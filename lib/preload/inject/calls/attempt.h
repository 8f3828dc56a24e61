// One try at a transfer that never blocks, whatever the fd's flags. Results are counts or -errno.
#pragma once

#include "preload/inject/calls/transfer.h"

namespace curfew::preload {

// The size of the buffers, or -1 if the kernel would refuse them.
ssize_t size_of(const msghdr &message);

// Visits the fds in a received message, and returns whether it has any.
bool for_each_fd(msghdr &message, void (*visit)(int fd));

// Each starts `moved` bytes into the message.
ssize_t attempt_on_socket(const Request &request, msghdr &message, size_t moved,
                          size_t control_room);
ssize_t attempt_on_pipe(const Request &request, const msghdr &message, size_t moved);
ssize_t attempt_move(const Request &request, const Mover &mover, size_t moved);

} // namespace curfew::preload
