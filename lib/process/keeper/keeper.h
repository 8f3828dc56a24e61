// The keeper: a subreaper between the host and the command, so that no descendant can leave the
// tree. It reaps, signals on the host's orders, and kills everything if the host goes.
//
// It knows nothing of deadlines. The host times the signal and the grace period on the clock in
// force; what the keeper times is in real time.
#pragma once

#include "process/keeper/program.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// Looks after what `spawner` has started, or tells the host why it couldn't. `borrowed_peak` is as
// in meter.h. A keeper that lodges in its host's memory has an `image` to move out to.
[[noreturn]] CURFEW_CARRIED void keep(const Spawner &spawner, int64_t borrowed_peak,
                                      Image *image = nullptr);

} // namespace curfew::process::keeper
#pragma GCC visibility pop
