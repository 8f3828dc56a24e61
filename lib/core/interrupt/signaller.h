// The thread that watches the scopes whose system calls are to be ended.
//
// Entering such a scope makes no timer: the signaller is woken only if it would look too late. It
// runs nobody else's code, so nothing holds it up, and it keeps real time whatever the clock.
#pragma once

#include "time/deadline.h"

namespace curfew::core {

class Interrupter;

namespace signaller {

// It looks at a thread this long before its deadline.
inline constexpr time::Duration kLead = 300 * time::kMicrosecond;

void add(Interrupter &interrupter);
void remove(Interrupter &interrupter);

// For a thread that has just said what to watch. Starts the signaller if need be. 0 or -errno.
int look_by(time::Deadline deadline);
// For one that is no longer watched.
void note_leaving();
// Async-signal-safe, apart from errno.
void wake();

// For the virtual clock: the earliest deadline that is still to come.
time::Deadline next_due();

} // namespace signaller
} // namespace curfew::core
