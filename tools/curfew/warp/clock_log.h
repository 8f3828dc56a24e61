// What the launcher says about the clock's moves. All but one warning is for --verbose.
#pragma once

#include "waiters.h"

namespace curfew::warp {

// Names a thread, as in: 'sleep' (process 12, thread 14).
struct ThreadName : text::Text<192> {
  explicit ThreadName(ThreadId id);
  explicit ThreadName(const Waiter &waiter);
};

class ClockLog {
public:
  ClockLog(const Clock &clock, bool is_verbose)
      : clock_(clock), is_verbose_(is_verbose), real_start_(real_now()), start_(clock.now()) {}

  // `waiter` is the one whose deadline it was, or null at the end of an advance.
  void jumped(Duration distance, const Waiter *waiter);
  void stepped() const;
  void ended() const;

private:
  const Clock &clock_;
  bool is_verbose_;
  int64_t real_start_;
  Instant start_;
  uint64_t jumps_ = 0;
};

} // namespace curfew::warp
