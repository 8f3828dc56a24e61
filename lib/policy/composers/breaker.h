// The circuit breaker. While it is closed, a success takes no lock.
#pragma once

#include "policy/composers/composers.h"

#include <optional>

namespace curfew::policy {

class Breaker : public Policy {
public:
  // The state, and above it a count of the changes. A use counts only in the phase that let it in.
  using Phase = uint64_t;
  static constexpr int state_of(Phase phase) { return static_cast<int>(phase % 4); }

  enum class Verdict { kNone, kSuccess, kFailure, kTimeout };

  // The use to which a change of state is put down.
  struct Cause {
    const char *key;
    int64_t event = 0;
  };

  explicit Breaker(const curfew_breaker_opts &options) : options_(options) {}

  Phase phase() const { return phase_.load(); }

  Pending apply(const Context &given) const;

  // These count a use that has ended. The first is called in the scope that the use was under.
  void judge(Phase admitted, const Outcome &outcome, Cause cause) const;
  void count(Phase admitted, Verdict verdict, Deadline now, Cause cause) const {
    if (verdict == Verdict::kSuccess && state_of(admitted) == CURFEW_BREAKER_CLOSED &&
        now < slice_end_.load() && admitted == phase()) [[likely]] {
      fresh_successes_.fetch_add(1);
    } else {
      count_under_lock(admitted, verdict, cause);
    }
  }

  curfew_breaker_counts counts() const;

private:
  static constexpr unsigned kSlices = 10;

  struct Tally {
    uint64_t calls = 0;
    uint64_t failures = 0;
    uint64_t timeouts = 0;
  };

  Pending apply_in_full(Context given) const;
  Pending pass_through(Phase admitted, const Context &given) const;
  std::optional<Phase> admit(Cause cause, Duration &open_for) const;
  std::optional<Phase> admit_probe(Duration &open_for) const;
  void count_under_lock(Phase admitted, Verdict verdict, Cause cause) const;
  void announce_changes(Cause cause) const;
  void announce(int from, int to, Cause cause) const;

  // These need the lock.
  bool trips(Verdict verdict, Deadline now) const;
  Tally tally(Deadline now) const;
  Duration time_to_probe(Deadline now) const;
  void change_to(int state, Deadline now) const;

  const curfew_breaker_opts options_;

  // Changed under the state lock.
  mutable kernel::Atomic<Phase> phase_{CURFEW_BREAKER_CLOSED};
  mutable kernel::Atomic<Deadline> slice_end_{time::kLongAgo};

  // Not yet in the current slice. On a line of its own, so that the two above stay shared.
  alignas(64) mutable kernel::Atomic<uint64_t> fresh_successes_{0};

  // Under the state lock.
  mutable Tally slices_[kSlices];
  mutable unsigned slice_ = 0;
  mutable Deadline changed_at_{}; // or when the latest probe was let in
  mutable uint32_t probes_begun_ = 0;
  mutable uint32_t probes_passed_ = 0;
  mutable uint64_t refused_ = 0;
  // The latest states, two bits each and the newest lowest; and how many are yet to be announced.
  mutable uint64_t history_ = CURFEW_BREAKER_CLOSED;
  mutable unsigned unannounced_ = 0;
  mutable int announced_ = CURFEW_BREAKER_CLOSED;
  mutable uint32_t announcer_ = 0; // while there is one, one more than its process's fork depth
};

} // namespace curfew::policy
