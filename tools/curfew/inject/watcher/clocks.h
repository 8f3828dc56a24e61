// One connection's clocks, kept from outside. Time is an argument, and nothing here calls the
// kernel.
//
// A clock starts at the look that first finds its condition, which is never before the condition
// began. So a limit is late by at most the time between two looks, and never early.
#pragma once

#include "open_files.h"
#include "preload/rules/settings.h"
#include "tcp_state.h"

namespace curfew::inject {

class Clocks {
public:
  Clocks() { starts_.fill(time::kNever); }

  // Whether the next look needs to know what the program is waiting for.
  bool needs_waits(const TcpState &state, const rules::Terms &terms) const;
  // `state` and `waiting` were found no later than `now`.
  void look(const TcpState &state, const Waiting &waiting, const rules::Terms &terms,
            time::Deadline now);
  // After a first look: puts back those clocks whose start the kernel remembers.
  void backdate(time::Deadline now);
  // For a limit that seemed to have run out, until the socket itself was asked.
  void dismiss(rules::Limit limit);

  // Never, unless the clock is running and the program is waiting in the way that it bounds.
  time::Deadline start_of(rules::Limit limit) const;
  const TcpState &state() const { return state_; }
  const Waiting &waiting() const { return waiting_; }

private:
  void keep_wait(rules::Limit limit, bool waits, bool moved, time::Duration patience,
                 time::Deadline now);
  void keep_reply(const TcpState &state, time::Deadline now);
  void keep_rate(const TcpState &state, const rules::Terms &terms, time::Deadline now);
  bool waits_to_read() const { return waiting_.to_read && state_.unread == 0; }
  bool waits_to_write() const { return waiting_.to_write && state_.undelivered != 0; }

  TcpState state_;
  Waiting waiting_;
  std::array<time::Deadline, rules::kLimits> starts_{};
  std::array<time::Deadline, rules::kLimits> last_waited_{};
  time::Deadline looked_{};
  // The latest look that found new bytes, and the state before it. Whether those ended in a
  // question may show only later, when they have been acknowledged.
  time::Deadline active_{};
  TcpState before_active_;
  uint64_t written_when_asked_ = 0;
  uint64_t moved_before_window_ = 0;
  bool heard_in_window_ = false;
  bool trickles_ = false;
};

} // namespace curfew::inject
