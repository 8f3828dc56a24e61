#include "core/backend.h"
#include "core/check.h"
#include "core/ending.h"
#include "core/interrupt/context.h"
#include "core/observer.h"
#include "core/scope.h"
#include "core/token.h"
#include "core/token_fd.h"
#include "core/verdict.h"
#include "core/wait.h"
#include "kernel/sized.h"

using namespace curfew::core;
namespace ct = curfew::time;
namespace kernel = curfew::kernel;

namespace {

[[gnu::noinline]] curfew_token enter_with(Deadline now, Deadline deadline,
                                          const curfew_scope_opts *opts) {
  auto options = kernel::read_options(opts);
  if (!options) {
    return options.error();
  }
  if ((options->idle | options->grace) == 0 && options->flags == 0) {
    if (Node *slot = try_push()) {
      slot->set_name(options->name);
      if (options->parent == 0) {
        return open_top(*slot, now, deadline);
      }
      if (const int64_t scope = try_open_top_under(options->parent, *slot, now, deadline)) {
        return scope;
      }
    }
  }
  const uint64_t known = CURFEW_SCOPE_SHIELD | CURFEW_SCOPE_INTERRUPT;
  const bool shield = (options->flags & CURFEW_SCOPE_SHIELD) != 0;
  if ((options->flags & ~known) != 0 || (options->grace != 0 && !shield)) {
    return -EINVAL;
  }
  if ((options->flags & CURFEW_SCOPE_INTERRUPT) != 0 && !kCanEndCalls) {
    return -EOPNOTSUPP;
  }
  return enter_slowly(now, deadline, *options);
}

[[gnu::noinline]] curfew_token enter_for(curfew_duration duration, const curfew_scope_opts *opts) {
  const Deadline now = ct::now();
  return enter_with(now, now + duration, opts);
}

[[gnu::noinline]] int leave_with(Handle scope, curfew_report *report) {
  if (const int error = kernel::check_report(report)) {
    return error;
  }
  if (const Node *node = try_leave_quietly(scope)) {
    kernel::write_report(report, report_on(*node, State::open(scope)));
    return 0;
  }
  return leave_slowly(scope, report);
}

[[gnu::noinline]] curfew_token token_new_with_other_size(Deadline now, Deadline deadline,
                                                         const curfew_token_opts *opts) {
  auto options = kernel::read_options(opts);
  if (!options) {
    return options.error();
  }
  return new_token(now, deadline, *options);
}

curfew_token token_new(Deadline now, Deadline deadline, const curfew_token_opts *opts) {
  if (opts == nullptr) {
    return new_token(now, deadline);
  }
  return opts->size == sizeof *opts ? new_token(now, deadline, *opts)
                                    : token_new_with_other_size(now, deadline, opts);
}

[[gnu::noinline]] int check_token(Handle token) {
  const int reason = settle_now(token);
  return reason < 0 ? reason : to_errno(reason);
}

bool can_cancel_for(int reason) {
  return (reason >= CURFEW_REASON_EXPLICIT && reason <= CURFEW_REASON_RESOURCE_EXHAUSTED) ||
         (reason >= CURFEW_REASON_USER && reason <= CURFEW_REASON_MAX);
}

} // namespace

const char *curfew_version(void) { return CURFEW_BUILD_VERSION; }

curfew_token curfew_enter(curfew_duration duration, const curfew_scope_opts *opts) {
  // The clock and a duration that are both below 2^62 can be added without saturating.
  const bool plain = opts == nullptr && static_cast<uint64_t>(duration) >> 62 == 0;
  Node *slot = plain ? try_push() : nullptr;
  if (slot == nullptr) [[unlikely]] {
    return enter_for(duration, opts);
  }
  slot->name[0] = '\0';
  const Deadline now = ct::now();
  return open_top(*slot, now, {now.ns + duration});
}

curfew_token curfew_enter_at(curfew_deadline deadline, const curfew_scope_opts *opts) {
  return enter_with(ct::now(), {deadline.ns}, opts);
}

int curfew_leave(curfew_token scope, curfew_report *report) {
  if (report != nullptr || try_leave_quietly(Handle::from(scope)) == nullptr) [[unlikely]] {
    return leave_with(Handle::from(scope), report);
  }
  return 0;
}

void curfew_scope_cleanup(const curfew_token *scope) {
  if (scope != nullptr) {
    unwind(Handle::from(*scope));
  }
}

curfew_token curfew_current(void) {
  return current.stack == nullptr ? 0 : current.top->handle.value();
}

curfew_deadline curfew_current_deadline(void) { return {current_deadline().ns}; }

curfew_duration curfew_current_idle(void) {
  return current.stack == nullptr ? CURFEW_FOREVER : std::max<Duration>(idle_limit().length, 0);
}

int curfew_check_blocked(const char *call, curfew_deadline idle_since) {
  return current.stack == nullptr ? 0 : check_blocked(*current.stack, call, {idle_since.ns});
}

void curfew_mark_cut_short(void) {
  if (in_scope() && curfew_check() != 0) {
    current.top->cut_short = true;
  }
}

int curfew_was_cut_short(void) { return current.top != nullptr && current.top->cut_short ? 1 : 0; }

const curfew_check_gate *curfew_check_gate_address(void) { return &curfew_thread_gate; }

int curfew_check_slow(void) { return passes_by_coarse_clock() ? 0 : check_and_open_gate(); }

int curfew_sleep(curfew_duration duration) { return sleep_until(ct::after(duration)); }

int curfew_sleep_until(curfew_deadline deadline) { return sleep_until({deadline.ns}); }

curfew_token curfew_token_new(curfew_duration duration, const curfew_token_opts *opts) {
  const Deadline now = ct::now();
  return token_new(now, now + duration, opts);
}

curfew_token curfew_token_new_at(curfew_deadline deadline, const curfew_token_opts *opts) {
  return token_new(ct::now(), {deadline.ns}, opts);
}

int curfew_token_release(curfew_token token, curfew_report *report) {
  const int error = kernel::check_report(report);
  return error != 0 ? error : release_token(Handle::from(token), report);
}

int curfew_cancel(curfew_token token, int reason) {
  return can_cancel_for(reason) ? cancel(Handle::from(token), reason) : -EINVAL;
}

int curfew_cancel_from_signal(curfew_token token, int reason) {
  const int callers_errno = errno;
  const int result = can_cancel_for(reason)
                         ? cancel(Handle::from(token), reason, Caller::kSignalHandler)
                         : -EINVAL;
  errno = callers_errno;
  return result;
}

int curfew_token_reason(curfew_token token) {
  return is_surely_running(Handle::from(token)) ? CURFEW_REASON_NONE
                                                : settle_now(Handle::from(token));
}

int curfew_token_check(curfew_token token) {
  return is_surely_running(Handle::from(token)) ? 0 : check_token(Handle::from(token));
}

const char *curfew_reason_name(int reason) {
  constexpr const char *kNames[] = {"none",           "timeout",        "explicit",
                                    "sibling_failed", "nursery_exited", "resource_exhausted"};
  if (reason >= 0 && reason < std::ssize(kNames)) {
    return kNames[reason];
  }
  return can_cancel_for(reason) ? "user" : "unknown";
}

int curfew_token_deadline(curfew_token token, curfew_deadline *out) {
  if (out == nullptr) {
    return -EINVAL;
  }
  auto deadline = effective_deadline(Handle::from(token));
  if (deadline) {
    *out = {deadline->ns};
  }
  return deadline.error();
}

int curfew_token_move(curfew_token token, curfew_deadline deadline) {
  return move_deadline(Handle::from(token), {deadline.ns});
}

int curfew_token_fd(curfew_token token) { return token_fd(Handle::from(token)); }

int curfew_unobserve(curfew_observer observer) { return unobserve(Handle::from(observer)); }

int curfew_backend(curfew_backend_report *report) {
  if (const int error = kernel::check_report(report)) {
    return error;
  }
  curfew_backend_report described{};
  const int result = describe_backend(described);
  kernel::write_report(report, described);
  return result;
}
