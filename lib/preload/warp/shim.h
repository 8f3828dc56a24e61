// This process's link to the virtual clock.
#pragma once

#include "preload/hook/start.h"
#include "preload/warp/region.h"

namespace curfew::warp {

struct Link {
  Region *region = nullptr;
  bool visible = false; // the launcher knows this process by the ids that it has for itself
  pid_t process = 0;    // in the child of a vfork, still the parent
  uint32_t forks = 0;   // changes in the child of a fork
};

extern constinit Link tree;
extern constinit hook::Start start;

// Whether a hook should do anything but call the next definition. Everything else in the shim may
// be used only after this has returned true.
inline bool active() { return start() && tree.region != nullptr; }

inline Region &region() { return *tree.region; }

// Returns null if the launcher can't wake this process. The caller then looks at the clock every
// kUnwatchedNap.
inline Slot *claim_slot() { return tree.visible ? region().claim_slot() : nullptr; }
inline constexpr Duration kUnwatchedNap = 10 * kMillisecond;

// How long to sleep by the real clock, with `left` to go on the virtual one.
inline Duration real_length(Duration left, Setting setting, bool watched) {
  // Always finite: without a timeout, the kernel would restart a futex wait after a kick.
  constexpr Duration kLongest = 100'000'000 * kSecond;
  return std::min(setting.is_held() && left > 0 ? kLongest : left,
                  watched ? kLongest : kUnwatchedNap);
}

} // namespace curfew::warp
