// --fail and --delay.
#pragma once

#include "preload/inject/limits/connection.h"

namespace curfew::preload {

void seed_faults();
uint64_t fault_seed();

// Whether this call is to fail. The answer depends only on the seed and on how many calls of the
// kind the process has drawn for before.
bool draw_failure(rules::Limit call, int64_t probability);

// To be asked before a transfer. Returns 0, -EAGAIN while it is delayed, -ETIMEDOUT, or the
// error of a system call.
//
// A delay starts when the socket is ready. Until it ends the socket seems not to be, to the poll
// family too, so that the program's own timeouts run and its other sockets carry on.
int admit_transfer(Connection &connection, int fd, Direction way, const char *call);

// Withholds from the program's epoll the events that are delayed, and restores the rest.
void hide_delayed_events(Connection &connection, Deadline now);

} // namespace curfew::preload
