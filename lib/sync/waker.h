// Suspensions that are named by handle, for the caller's own wait lists.
#pragma once

#include "core/handle.h"
#include "time/deadline.h"

namespace curfew::sync {

// These return what their curfew_ namesakes do.
int64_t prepare();
int suspend(core::Handle waker, time::Deadline deadline);
int resolve(core::Handle waker);

} // namespace curfew::sync
