// Starting, stopping and moving timers, from any thread.
//
// A thread keeps the slots that it has stopped, still filed, and its next timer takes one over.
// If the new deadline isn't earlier than the slot's bucket, as is usual for timeouts, neither step
// takes the loop's lock.
#pragma once

#include "timer/loop.h"

#include <curfew/timer.h>

namespace curfew::timer {

// These return what their curfew_timer_ namesakes do, for checked arguments.
int64_t start(Loop &loop, Deadline at, void (*fn)(void *), void *arg);
int64_t start(Loop &loop, Deadline at, void (*fn)(void *), void *arg,
              const curfew_timer_opts &given);
// For a timer on which some state of the library's own depends, so that a thaw mustn't drop it.
int64_t start_internal(Loop &loop, Deadline at, void (*fn)(void *), void *arg);
int stop(Handle timer);
int stop_and_wait(Handle timer);
int move(Handle timer, Deadline at);
int64_t missed(Handle timer);

} // namespace curfew::timer
