// The only writer of the clock and of its timeline, which must agree.
#pragma once

#include "kernel/fd.h"
#include "preload/warp/region.h"

#include <optional>

namespace curfew::warp {

class Recorder {
public:
  explicit Recorder(Region &region) : region_(region) {}

  // Starts the clocks, with the wall clock at `wall` if that is given.
  void start(std::optional<timespec> wall, bool is_held);

  // Call this when the tree may have had something stamped.
  void note_writes() { had_writes_ = true; }
  // Whether the kernel's stamps from now on will differ from all that the tree got before it fell
  // idle at the real monotonic time `idle_since`. Before Linux 6.13 that takes until the next tick.
  bool can_tell_stamps_apart(int64_t idle_since);

  // Does nothing unless that is forwards. Returns how far the clock moved.
  Duration move_to(Instant instant);
  // Returns false if that is out of range.
  bool step_wall(timespec time, bool is_relative);
  // Lets a held clock run.
  void release();

private:
  std::optional<int64_t> force_fresh_stamp();
  bool has_stamps_to_protect();
  void await_fresh_stamps();
  void begin_period();
  void thin_out();

  Region &region_;
  kernel::UniqueFd scratch_; // empty unless the kernel gives fresh stamps when asked
  bool had_writes_ = false;
  uint32_t touches_ = 0;
};

} // namespace curfew::warp
