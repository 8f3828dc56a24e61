// The modelled clock, and the faults that can be switched on.
#pragma once

#include <cstdint>

namespace model {

inline constexpr int64_t kStart = 1'000'000;

// One step, which moves the clock from kStart.
void set_clock(int64_t ns);

// The numbers are those in plant_faults.py.
enum Fault {
  kNoFault,
  kNoTokenGeneration,
  kNoRecheckBeforeSleep,
  kNoTimerGeneration,
  kNoChangeCount,
  kNoWaitForStopTime,
  kNoLookAtParent,
  kSplitAnchorCount,
  kNoAnnouncingFlag,
  kNoRecheckBeforeMerge,
};
extern Fault fault;

} // namespace model
