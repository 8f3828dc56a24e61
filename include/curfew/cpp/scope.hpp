// Scopes, shields and timeout(). <curfew/scope.h> has the rules.
#ifndef CURFEW_CPP_SCOPE_HPP
#define CURFEW_CPP_SCOPE_HPP

#include <curfew/cpp/token.hpp>

#include <utility>

namespace curfew {
inline namespace v1 {

struct scope_options {
  const char *name = nullptr;
  token_ref parent{};     // obeyed as well
  interval idle{};        // stops the scope when I/O has waited this long without progress
  interval grace{};       // for a shield: it expires this long after the outer scopes stop
  bool interrupt = false; // ends other code's blocked system calls: see CURFEW_SCOPE_INTERRUPT
};

// A deadline for the rest of the block, on this thread. It can't be moved; other threads cancel it
// through a token_ref. Don't hold one across a co_await.
class scope : public token_ref {
public:
  [[nodiscard]] explicit scope(limit when)
      : token_ref(enter(when, static_cast<const curfew_scope_opts *>(nullptr))) {}
  [[nodiscard]] scope(limit when, const scope_options &options) : scope(when, options, 0) {}
  scope(const scope &) = delete;
  scope &operator=(const scope &) = delete;
  ~scope() {
    if (open_) {
      const curfew_token handle = native_handle();
      curfew_scope_cleanup(&handle);
    }
  }

  // Leaves it early, for the verdict. EBUSY if an inner scope is open.
  result<> leave(report *out = nullptr) {
    error verdict = detail::verdict_of(curfew_leave, native_handle(), out, "leave");
    open_ = open_ && verdict && !verdict.is_stop();
    return verdict;
  }

protected:
  scope(limit when, const scope_options &options, std::uint64_t flags)
      : token_ref(enter(when, options, flags)) {}

private:
  static curfew_token enter(limit when, const curfew_scope_opts *raw) {
    return detail::require(when.is_absolute() ? curfew_enter_at(when.at(), raw)
                                              : curfew_enter(when.length(), raw),
                           "scope");
  }
  static curfew_token enter(limit when, const scope_options &options, std::uint64_t flags) {
    auto raw = detail::sized<curfew_scope_opts>();
    raw.name = options.name;
    raw.parent = options.parent.native_handle();
    raw.idle = options.idle.ns();
    raw.grace = options.grace.ns();
    raw.flags = flags | (options.interrupt ? std::uint64_t{CURFEW_SCOPE_INTERRUPT} : 0);
    return enter(when, &raw);
  }

  bool open_ = true;
};

// A scope that hides the outer ones, for clean-up. It has a limit of its own.
class shield : public scope {
public:
  [[nodiscard]] explicit shield(limit when, const scope_options &options = {})
      : scope(when, options, CURFEW_SCOPE_SHIELD) {}
};

// The calling thread's innermost scope; empty if it has none.
inline token_ref current() noexcept { return token_ref(curfew_current()); }
inline deadline current_deadline() noexcept { return detail::from_c(curfew_current_deadline()); }

// Three forms of curfew_check, each cheap enough for an inner loop.
[[nodiscard]] inline bool stop_requested() noexcept { return curfew_check() != 0; }
inline result<> check() noexcept { return detail::error_of(curfew_check(), ""); }
inline void throw_if_stopped() { detail::require(curfew_check(), ""); }

inline result<> sleep_for(interval length) noexcept {
  return detail::error_of(curfew_sleep(length.ns()), "sleep");
}
template <class Clock, class Duration>
result<> sleep_until(std::chrono::time_point<Clock, Duration> at) {
  return detail::error_of(curfew_sleep_until(limit(at).at()), "sleep");
}

namespace detail {

template <class Fn> result_for<Fn> run_in(scope &within, Fn &&fn) {
  if (stop_requested()) {
    return within.leave().error().explained(refusal::stopped, retry_end::none);
  }
  std::optional<result_for<Fn>> made;
  try {
    made.emplace(evaluate(std::forward<Fn>(fn)));
  } catch (const stopped &) {
    const result<> verdict = within.leave();
    if (!verdict.error().is_stop()) {
      throw; // it comes from a limit further in, or from another token
    }
    return verdict.error();
  }
  report ended;
  const result<> verdict = within.leave(&ended);
  const bool late = verdict.error().is_stop() || ended.overrun > duration::zero();
  // A function that returns a result says for itself whether it finished, if it can know.
  if (verdict.ok() || (returns_result<Fn> && !made->error().is_stop() && !ended.cut_short)) {
    return lateness::mark(std::move(*made), late);
  }
  return lateness::mark(with_error(std::move(*made), verdict.error()), late);
}

} // namespace detail

// Runs fn() on this thread, in a scope. It may return T or result<T>, or throw curfew::stopped;
// other exceptions pass through. With no time to begin with, it isn't run.
//
// If it returns a plain T from a stopped scope, the result is the stop, and partial() has the T.
template <class Fn>
detail::result_for<Fn> timeout(limit when, Fn &&fn, const scope_options &options = {}) {
  scope within(when, options);
  return detail::run_in(within, std::forward<Fn>(fn));
}

// timeout(...).value(): returns T, or throws curfew::timed_out or curfew::cancelled.
template <class Fn>
typename detail::result_for<Fn>::value_type timeout_or_throw(limit when, Fn &&fn,
                                                             const scope_options &options = {}) {
  return timeout(when, std::forward<Fn>(fn), options).value();
}

} // namespace v1
} // namespace curfew

#endif
