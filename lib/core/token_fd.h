// A token's pollable fd: one timerfd, armed for its deadline and fired by hand when it stops.
#pragma once

#include "core/node.h"

namespace curfew::core {

// Returns the fd, or -errno.
int token_fd(Handle handle);

// For the virtual clock: the earliest deadline among fds that aren't readable yet, and bringing
// them all up to date.
Deadline next_token_fd_due();
void update_token_fds();

// These need the node's lock, and do nothing to a node without an fd.
int update_token_fd(Node &node); // async-signal-safe
void hold_token_fd(Node &node);  // keeps it from going off until the next update
void close_token_fd(Node &node);

// In a forked child: puts timers of its own under the same numbers.
void renew_token_fds();

} // namespace curfew::core
