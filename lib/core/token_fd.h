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

// These need the graph lock, and do nothing to a node without an fd.
int update_token_fd(Node &node); // async-signal-safe
void close_token_fd(Node &node);
// In a forked child: puts timers of its own under the same numbers.
void renew_token_fds();

// Before a deadline is put off: keeps the fds that it would make readable from going off, since
// moving them all can take longer than is left. Each is set afresh at the end.
class HeldTokenFds {
public:
  HeldTokenFds(Node &moved, Deadline to);
  ~HeldTokenFds();
  HeldTokenFds(const HeldTokenFds &) = delete;
  HeldTokenFds &operator=(const HeldTokenFds &) = delete;

private:
  Node *first_ = nullptr;
};

} // namespace curfew::core
