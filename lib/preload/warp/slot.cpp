#include "preload/warp/slot.h"

namespace curfew::warp {

bool Slot::claim() {
  uint32_t seen = state;
  return phase_of(seen) == Phase::kFree &&
         state.compare_exchange_strong(seen, in_phase(seen + kOneUse, Phase::kIdle));
}

Phase Slot::withdraw() {
  // A launcher that was killed in the middle of a kick never finishes it.
  constexpr int kMostNaps = 50;
  uint32_t seen = state;
  for (int naps = 0;;) {
    if (phase_of(seen) == Phase::kKicking && naps++ < kMostNaps) {
      sleep_while(state, seen, to_timespec(100 * kMillisecond));
      seen = state;
    } else if (state.compare_exchange_strong(seen, in_phase(seen, Phase::kIdle))) {
      break;
    }
  }
  if (phase_of(seen) > Phase::kWaiting) {
    raw(SYS_getpid); // a signal that is still pending is delivered on the way back
  }
  return phase_of(seen);
}

int Slot::kick(uint32_t seen, Phase outcome) {
  uint32_t kicking = in_phase(seen, Phase::kKicking);
  if (!state.compare_exchange_strong(seen, kicking)) {
    return 0;
  }
  int error = 0;
  if (uses_bell) {
    ring(bell);
  } else {
    std::atomic_ref(timeout.tv_sec).store(0);
    std::atomic_ref(timeout.tv_nsec).store(0);
    error = raw_int(SYS_tgkill, process.load(), thread.load(), kKickSignal);
  }
  // Where the user's queue of signals is full, a later kick may get through.
  state.compare_exchange_strong(kicking,
                                in_phase(seen, error == -EAGAIN ? Phase::kKicked : outcome));
  wake_all(state);
  return error;
}

} // namespace curfew::warp
