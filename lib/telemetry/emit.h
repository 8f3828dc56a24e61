// How the rest of the library reports what happens. A shim includes probe.h instead.
//
//     if (telemetry::active()) {
//       telemetry::finish({.kind = CURFEW_EVENT_SCOPE, .name = name, .id = handle, ...});
//     }
//
// These fire the probes and hand the event to every sink. They never wait for a sink and they keep
// errno, but they may allocate and may run a user's callback: hold none of the library's locks,
// and don't call them from a signal handler or between vfork and exec.
//
// Watching can begin or end at any moment, so a finish stands alone: it repeats the name, id,
// parent and budget, and is sent whether or not its start was.
#pragma once

#include "telemetry/probe.h"

namespace curfew::telemetry {

void emit(const Event &event, int phase);

[[gnu::cold]] inline void start(const Event &event) { emit(event, CURFEW_PHASE_START); }
[[gnu::cold]] inline void finish(const Event &event) { emit(event, CURFEW_PHASE_FINISH); }
[[gnu::cold]] inline void instant(const Event &event) { emit(event, CURFEW_PHASE_INSTANT); }

// An id for work that has no token of its own. It is negative, so it equals no handle.
int64_t new_id();

} // namespace curfew::telemetry
