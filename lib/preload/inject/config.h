// What this process was told to do, read once from its environment.
#pragma once

#include "preload/hook/start.h"
#include "preload/inject/relaxed.h"
#include "preload/rules/settings.h"

namespace curfew::preload {

using time::Deadline;
using time::Duration;
using time::kForever;
using time::kNever;

struct Config {
  const rules::Settings *settings; // null if there are no rules
  Relaxed<bool> stands_aside;
  Relaxed<bool> tracks_sockets;
  Relaxed<bool> wraps_signals;
  Relaxed<bool> has_low_marks; // it has set SO_RCVLOWAT on some socket
  // No clock that starts now can run out sooner than this.
  Duration shortest;
};

// Valid once started() has returned true.
[[gnu::visibility("hidden")]] extern constinit Config config;
[[gnu::visibility("hidden")]] extern constinit hook::Start started;

inline bool tracks_sockets() { return started() && config.tracks_sockets; }
inline bool has_rules() { return started() && config.settings != nullptr && !config.stands_aside; }

// For a process that is about to confine itself, and might be killed for a call that it never made
// itself. From now on the rules cause no system call, and its connections are the watcher's.
void stand_aside();

// Changes with each fork, in both processes.
uint32_t fork_count();

// False in a vfork child, whose memory is its parent's while its fds and handlers are its own.
bool owns_memory();

} // namespace curfew::preload
