// Starting a keeper inside the host's own memory, which saves the copying and page faults of a
// fork.
//
// It is for a small, short-lived host alone. The out-of-memory killer takes every process that
// shares its victim's memory, and the keeper's stack is never unmapped.
#pragma once

#include "process/launch.h"

namespace curfew::process {

// Call it with every signal blocked. The keeper closes `hosts_end` and serves `channel`. What
// `launch` points to must stay as it is until the keeper's first notice.
//
// Returns the keeper's pid, or -errno: -EINVAL where this can't be done.
int start_shared_keeper(const Launch &launch, int channel, int hosts_end);

} // namespace curfew::process
