// Locks for the state that a policy's uses share.
#pragma once

#include "kernel/lock.h"

namespace curfew::policy {

// One of a fixed few, so that a fork can take them all. No other lock is taken under it.
kernel::Lock &state_lock(const void *owner);

} // namespace curfew::policy
