// Moves the clock: by itself when the tree is idle, and when `curfew warp advance` asks.
#pragma once

#include "tree.h"
#include "waiters.h"

namespace curfew::warp {

class Driver {
public:
  Driver(Region &region, Duration settle) : region_(region), waiters_(region), settle_(settle) {}

  // Does what can be done now. Returns how long to wait for the doorbell before the next turn.
  Duration turn();

  // Leaves the clock running at the normal pace, for any process that outlives the launcher.
  void finish();

private:
  struct Advance {
    uint32_t ticket;
    std::optional<Instant> target; // empty until the next deadline is known
    Duration patience;
    int64_t last_progress;
  };

  struct Look {
    enum { kBusy, kSettling, kIdle } tree = kBusy;
    std::optional<Waiter> next;
  };

  bool is_held() const { return region_.clock.setting.load().is_held(); }
  Look look();
  void move_to(Instant instant);
  void wake(const Waiter &waiter);
  Duration back_off(int64_t began);

  void accept_request();
  bool has_run_out_of_patience(Advance &advance);
  void step(Advance &advance, const std::optional<Waiter> &next);
  void answer(Request::Answer answer);

  Region &region_;
  Waiters waiters_;
  Duration settle_;
  std::optional<Advance> advance_;
  std::optional<ThreadId> last_busy_;
  uint64_t idle_digest_ = 0;
  int64_t idle_since_ = 0;
  int64_t next_eviction_ = 0;
  int misses_ = 0; // turns since the clock last moved
  bool had_nothing_ = false;
};

} // namespace curfew::warp
