// Applying CURFEW_BACKEND to a thread, and explaining the result.
#pragma once

#include <curfew/backend.h>

namespace curfew::core {

struct Thread;

// Returns 0, or the error with which the thread's first use of the library must fail.
int honour_backend_choice(Thread &thread);

// For the calling thread. Returns what curfew_backend does.
int describe_backend(curfew_backend_report &report);

} // namespace curfew::core
