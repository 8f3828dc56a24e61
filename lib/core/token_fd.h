// A token's pollable fd: one timerfd, armed for its deadline and fired by hand when it stops.
#pragma once

#include "core/node.h"

namespace curfew::core {

// Returns the fd, or -errno.
int token_fd(Handle handle);

// These need the graph lock, and do nothing to a node without an fd.
void update_token_fd(const Node &node); // async-signal-safe
void close_token_fd(Node &node);
// In a forked child: puts a timer of its own under the same number.
void renew_token_fd(Node &node);

} // namespace curfew::core
