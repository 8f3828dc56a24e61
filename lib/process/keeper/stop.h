// Giving every process of the tree its first signal, once.
//
// A process that forks while the tree is being listed would leave a child without the signal, and
// listing again afterwards would catch the clean-up that handlers start. So the tree is first held
// still with SIGSTOP, from the top down, and then signalled and continued from the bottom up. In
// that order no parent sees a child as stopped.
//
// What is below the keeper of a nested run is left to that keeper, which alone knows whether its
// tree has had a signal already.
#pragma once

#include "process/keeper/proc.h"
#include "time/deadline.h"

#include <csignal>

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// A keeper is asked to stop its tree by this signal, queued with the tree's signal as its value.
// A group to spare stands as the sender, which the kernel turns to 0 for an inner pid namespace.
inline constexpr int kStopRequest = 64;
inline constexpr int kSparesGroup = 0x100; // in the value

// A keeper has its name and ignores this signal. The name alone could be that of a keeper from a
// release that took no requests.
inline constexpr int kKeepersMark = SIGURG;

// Makes this process known to outer keepers as one that takes such requests. Returns whether it
// ignored the mark before.
CURFEW_CARRIED bool show_as_keeper();
CURFEW_CARRIED bool is_keeper(const Stat &stat);

// Members of `spared_group`, unless that is kNoGroup, are only continued. Returns how many got
// `signal`. `spared_child` is treated likewise.
CURFEW_CARRIED uint32_t stop_descendants(int signal, time::Duration grace, pid_t spared_group,
                                         pid_t spared_child);

} // namespace curfew::process::keeper
#pragma GCC visibility pop
