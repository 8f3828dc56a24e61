// Telling tracers and sinks of an expiry.
//
// The shim has probes, but no sinks: those are libcurfew's. In a program that doesn't use the
// library, it is loaded for the sake of CURFEW_LOG, and only then.
#pragma once

#include "preload/inject/sinks.h"

namespace curfew::preload {

// For the shim's constructor.
void find_sinks();

bool is_watched();

// From a signal handler, or between vfork and exec, it reaches only tracers. Keeps errno.
void send_event(const Expiry &expiry);

} // namespace curfew::preload
