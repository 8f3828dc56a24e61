// A line of a call's work that its owner steps, on a scope stack of its own.
#pragma once

#include "kernel/result.h"
#include "policy/call.h"
#include "sync/fiber.h"

#include <optional>

namespace curfew::policy {
class Attempt;
}

struct curfew_strand {
  using Context = curfew::policy::Context;
  using Pending = curfew::policy::Pending;

  explicit curfew_strand(const curfew_strand_opts &options) : options_(options) {}
  curfew_strand(const curfew_strand &) = delete;
  curfew_strand &operator=(const curfew_strand &) = delete;
  ~curfew_strand();

  // These do what their curfew_strand_ namesakes do, for checked arguments.
  static curfew::kernel::Result<curfew_strand *>
  make(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn, void *arg,
       const curfew_call_opts &call_options, const curfew_strand_opts &options);
  int step(int code, curfew_result *result);
  curfew::policy::Attempt *attempt() const { return attempt_; }
  bool may_be_freed() const;

  // The rest is for the policies that run on it.

  bool calls_fn() const { return (options_.flags & CURFEW_STRAND_CALLS_FN) != 0; }

  // Has the owner do the function's work.
  Pending hand_out_attempt(Context context);

  // Schedules a new strand that performs `job`. Returns 0 or -errno.
  int branch(curfew_abandoned &job) const;

private:
  friend class curfew::policy::Waiting;

  // kWoken is kStepping with a wake-up that has come before the step could end in kWaiting.
  enum class State { kNew, kDue, kStepping, kWoken, kWaiting, kDone };

  int open_fiber();
  void wake();
  void advance();
  void finish(curfew_result *result);

  const curfew_strand_opts options_;
  curfew::kernel::Atomic<State> state_{State::kNew};
  curfew::sync::Fiber *fiber_ = nullptr;
  // The fiber's, which it has only during a policy's wait: user code mustn't suspend it.
  decltype(curfew::core::FiberStack::suspend) suspend_ = nullptr;

  // A call's first strand has these.
  curfew::policy::PolicyRef policy_;
  curfew::kernel::Box<char> key_;
  curfew_call_opts call_options_{};
  std::optional<curfew::policy::Call> call_;
  // Any other has these.
  curfew_abandoned *job_ = nullptr;
  uint64_t ticket_ = 0; // from core::expect_worker

  std::optional<Pending> outermost_;
  Pending::Handle innermost_{}; // suspended for one of the next two
  curfew::policy::Waiting *waiting_ = nullptr;
  curfew::policy::Attempt *attempt_ = nullptr;
  int code_ = 0; // of that attempt
};
