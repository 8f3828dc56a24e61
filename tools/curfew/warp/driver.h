// Moves the clock: by itself when the tree is idle, and when it is asked to.
#pragma once

#include "clock_log.h"
#include "options.h"
#include "watch.h"

namespace curfew::warp {

class Driver {
public:
  Driver(Region &region, Recorder &recorder, const Options &options);

  // Does what can be done now. Returns how long to wait for the doorbell before the next turn.
  Duration turn();

  bool has_reached_max() const { return region_.clock.now() >= end_; }
  // Each ends the tree. The first says why.
  void stop_at_max();
  void stop();

  // Leaves the clock running at the normal pace, for any process that outlives the launcher.
  void finish();

private:
  struct Advance {
    uint32_t ticket;
    std::optional<Instant> target; // empty until the next deadline is known
    Duration patience;
    int64_t last_progress;
  };

  bool is_held() const { return region_.clock.setting.load().is_held(); }
  Duration rest();
  Duration move_if_idle(int64_t began);
  void wake(const Waiter &waiter);
  Duration back_off(int64_t began);
  bool make_wall_steps();

  void accept_request();
  bool has_run_out_of_patience(Advance &advance);
  void step(Advance &advance, const std::optional<Waiter> &next);
  void answer(Request::Answer answer);

  Region &region_;
  Recorder &recorder_;
  const Options &options_;
  Tree tree_;
  Waiters waiters_;
  Watch watch_;
  ClockLog log_;
  Instant end_; // by --max
  std::optional<Advance> advance_;
  int64_t next_eviction_ = 0;
  int misses_ = 0; // turns since the clock last moved
  bool had_nothing_ = false;
};

} // namespace curfew::warp
