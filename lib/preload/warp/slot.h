// Where a thread tells the launcher what it is waiting for.
//
// A waiter sleeps in the call that the program made, with a real timeout. After a jump that timeout
// is too long, so at the deadline the launcher kicks the waiter: it zeroes `timeout` and sends
// kKickSignal. The call then fails with EINTR, or libc retries it and finds the timeout over.
//
//   kFree -> kIdle <-> kWaiting -> kKicking -> kKicked or kRoused (-> kStuck) -> kIdle -> kFree
//
// Only the launcher enters and leaves kKicking. The owner waits that phase out, so a kick never
// lands in a later call.
#pragma once

#include "preload/warp/clock.h"

namespace curfew::warp {

// glibc keeps this signal for itself: a program can't block, catch or ignore it through libc, and
// glibc's own handler disregards it when it comes from another process.
inline constexpr int kKickSignal = 33;

// How late a waiter may be kept, so that those with earlier deadlines run before it.
inline constexpr Duration kLongestTurn = 100 * kMillisecond;

enum class Phase : uint32_t {
  kFree,
  kIdle,
  kWaiting,
  kKicking,
  kKicked, // perhaps just before it fell asleep, in which case it needs another
  kRoused, // kicked while it was known to be asleep
  kStuck,  // due, but waiting for something else, such as its mutex; it holds nothing up
};

// A slot's state is a phase and a count of its uses, so that a late compare-and-swap fails.
inline constexpr uint32_t kOneUse = 8;
constexpr Phase phase_of(uint32_t state) { return static_cast<Phase>(state % kOneUse); }
constexpr uint32_t in_phase(uint32_t state, Phase phase) {
  return state - state % kOneUse + static_cast<uint32_t>(phase);
}

struct alignas(64) Slot {
  // The owner's side.
  bool claim();
  void publish() { state = in_phase(state + kOneUse, Phase::kWaiting); }
  // Goes back to kIdle, and returns the phase that it left.
  Phase withdraw();
  void release() { state = in_phase(state, Phase::kFree); }

  // The launcher's side. Each does nothing unless the state is still `seen`.
  // A kick returns 0, or the error of sending the signal.
  int kick(uint32_t seen, Phase outcome);
  void evict(uint32_t seen) { state.compare_exchange_strong(seen, in_phase(seen, Phase::kFree)); }
  void pass_over(uint32_t seen) {
    state.compare_exchange_strong(seen, in_phase(seen, Phase::kStuck));
  }

  Word state;
  Word bell; // a timer thread sleeps on this, and takes no signal
  std::atomic<pid_t> process;
  std::atomic<pid_t> thread;
  std::atomic<Instant> deadline;
  std::atomic<Setting> setting; // the one under which `timeout` ends at the deadline
  std::atomic<uint32_t> order;  // settles ties
  std::atomic<bool> uses_bell;
  std::atomic<bool> follows_wall; // a step of the wall clock may change the deadline
  timespec timeout;
};

} // namespace curfew::warp
