// What the shim tells the launcher about threads, so that it needn't ask the kernel about each one
// before every jump.
//
// The kernel has no cheap answer to "has this thread been woken?". But only a signal ends a sleep,
// and only a signal or a call on the same object ends a wait on a condition, a semaphore or a
// futex. The shim counts those calls. So a thread that the launcher has once seen asleep in such a
// "quiet" wait is still asleep for as long as its note and the counts stay the same.
#pragma once

#include "preload/warp/clock.h"

namespace curfew::warp {

// Threads may share one. That costs only a closer look.
struct alignas(32) ThreadNote {
  std::atomic<pid_t> thread;
  std::atomic<uint32_t> waits;   // odd during a quiet wait
  std::atomic<uintptr_t> object; // what it waits on; 0 for a sleep
  std::atomic<uint64_t> writes;  // how many of its write calls the shim has seen
};

// Counts the calls that may wake somebody: the low half those under way, the high half those done.
class WakeCount {
public:
  void begin() { count_ += 1; }
  void end() { count_ += kOneDone - 1; }
  uint64_t read() const { return count_; }
  static bool is_at_rest(uint64_t reading) { return reading % kOneDone == 0; }

  // For when every thread is asleep: what still counts as under way was killed on the way.
  void bring_to_rest() {
    if (uint64_t seen = count_; !is_at_rest(seen)) {
      count_.compare_exchange_strong(seen, (seen / kOneDone + 1) * kOneDone);
    }
  }

private:
  static constexpr uint64_t kOneDone = uint64_t{1} << 32;

  std::atomic<uint64_t> count_;
};

struct Notes {
  ThreadNote &of(pid_t thread) { return threads[static_cast<size_t>(thread) % threads.size()]; }
  WakeCount &wakes_of(uintptr_t object) { return wakes[scatter(object) % wakes.size()]; }

  alignas(64) WakeCount signals; // and whatever else could wake any thread
  alignas(64) std::array<WakeCount, 8192> wakes;
  std::array<ThreadNote, 32768> threads;
};

} // namespace curfew::warp
