// Running a function under a policy. <curfew/call.h> has the rules.
#ifndef CURFEW_CPP_CALL_HPP
#define CURFEW_CPP_CALL_HPP

#include <curfew/cpp/from_subprocess.hpp>
#include <curfew/cpp/scope.hpp>

#include <cstdlib>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <type_traits>
#include <unistd.h>
#include <utility>

namespace curfew {
inline namespace v1 {

// One run of the function, which gets this if it takes a curfew::attempt &.
class attempt {
public:
  explicit attempt(curfew_attempt *raw) noexcept : raw_(raw) {}

  std::int64_t number() const noexcept { return raw_->number; } // from 1
  // After a failure: the wait before the next attempt, or if negative, that there be none.
  void retry_after(interval wait) noexcept { raw_->retry_after = wait.ns(); }
  // Under the closeable strategy, has the socket shut down when the work is stopped.
  result<> watch_socket(int fd) noexcept {
    return detail::error_of(curfew_attempt_watch_socket(raw_, fd), "watch_socket");
  }

private:
  curfew_attempt *raw_;
};

struct call_options {
  const char *key = nullptr; // names the call site, as CURFEW_HERE does
  token_ref parent{};
  bool strict = false;              // a late success is a timeout
  std::function<void()> closer{};   // for the closeable strategy; it must not block
  curfew_result *details = nullptr; // receives the attempts, flags and so on, without the value
};

namespace detail {

template <class Result> struct product_of final : product {
  std::optional<Result> made;
  std::string bytes; // in a subprocess: what goes back to the parent
};

template <class Fn> auto run_attempt(const Fn &fn, attempt &this_one) {
  if constexpr (std::is_invocable_v<const Fn &, attempt &>) {
    return evaluate(fn, this_one);
  } else {
    static_assert(std::is_invocable_v<const Fn &>,
                  "attempts share the function, so it can't be mutable");
    return evaluate(fn);
  }
}

template <class Policy>
using if_forking = std::enable_if_t<std::is_same_v<std::decay_t<Policy>, subprocess_policy>, int>;

template <class T> result<T> conclude(const curfew_result &raw);

// What the attempts of one call share. The C library deletes it once none of them can touch it.
template <class Fn, class Watcher = std::nullptr_t> struct job {
  using result_type = decltype(run_attempt(std::declval<const Fn &>(), std::declval<attempt &>()));

  Fn fn;
  Watcher watcher;
  std::function<void()> closer;
  pid_t caller; // 0 if the work is known to stay in this process

  int fill(product_of<result_type> &out, curfew_attempt *raw, bool forked) const {
    try {
      attempt this_one(raw);
      out.made.emplace(run_attempt(fn, this_one));
      out.problem.error = out.made->error();
      return forked && out.made->ok() ? pack(*out.made, out.bytes) : -out.problem.error.number();
    } catch (const stopped &stop) {
      out.problem = {stop.error(), std::current_exception()};
    } catch (...) {
      out.problem = {error(-threw, "exception"), std::current_exception()};
      if (forked) {
        out.bytes = current_exception_text();
      }
    }
    return -out.problem.error.number();
  }

  static int work(void *arg, curfew_attempt *raw) noexcept {
    const job &self = *static_cast<const job *>(arg);
    try {
      const bool forked = self.caller != 0 && self.caller != ::getpid();
      auto out = std::make_unique<product_of<result_type>>();
      const int code = self.fill(*out, raw, forked);
      if (forked) {
        out->bytes.insert(out->bytes.begin(), 1);
        raw->value = std::malloc(out->bytes.size());
        if (raw->value == nullptr) {
          return -ENOMEM;
        }
        raw->length = out->bytes.copy(static_cast<char *>(raw->value), out->bytes.size());
      } else {
        raw->value = &out.release()->head;
        raw->length = product::mark;
      }
      return code;
    } catch (const std::bad_alloc &) {
      return -ENOMEM;
    }
  }

  static void close(void *arg) noexcept { contain("closer", static_cast<job *>(arg)->closer); }

  static void watch(void *arg, const curfew_result *raw) noexcept {
    const Watcher &told = static_cast<const job *>(arg)->watcher;
    contain("watcher", [&] {
      std::optional<result_type> made;
      std::exception_ptr thrown;
      try {
        made.emplace(conclude<typename result_type::value_type>(*raw));
      } catch (...) {
        thrown = std::current_exception();
        made.emplace(error(-threw, "exception"));
      }
      if constexpr (std::is_invocable_v<const Watcher &, result_type, std::exception_ptr>) {
        told(std::move(*made), thrown);
      } else {
        told(std::move(*made));
      }
    });
  }
};

template <class T> result<T> take_result(const curfew_result &raw) {
  if ((raw.flags & CURFEW_RESULT_FALLBACK) != 0) {
    return error::stop(ETIMEDOUT, ""); // the value is a C hook's, and no T
  }
  if (raw.value != nullptr) {
    const std::unique_ptr<void, void (*)(void *)> owner(raw.value, product::dispose);
    product *const out = product::behind(raw.value);
    if (out == nullptr) {
      return unpack<T>(raw);
    }
    if (out->problem.exception) {
      std::rethrow_exception(out->problem.exception);
    }
    return std::move(*static_cast<product_of<result<T>> &>(*out).made);
  }
  if (raw.outcome == CURFEW_OUTCOME_OK || raw.outcome == CURFEW_OUTCOME_ERROR) {
    return error(-raw.code, raw.why != nullptr ? raw.why : "call");
  }
  report details;
  details.reason = static_cast<reason>(raw.reason);
  details.inherited = (raw.flags & CURFEW_RESULT_INHERITED) != 0;
  details.budget = duration(raw.budget);
  details.used = duration(raw.elapsed);
  details.name = raw.key;
  details.why = raw.why;
  return error::stop(raw.outcome == CURFEW_OUTCOME_CANCELLED ? ECANCELED : ETIMEDOUT,
                     std::move(details));
}

template <class T> result<T> conclude(const curfew_result &raw) {
  const bool late = (raw.flags & CURFEW_RESULT_LATE) != 0;
  result<T> made = take_result<T>(raw);
  if (!made.ok() && (raw.refusal != CURFEW_REFUSAL_NONE || raw.retry_end != CURFEW_RETRY_NONE)) {
    error explained = made.error().explained(static_cast<refusal>(raw.refusal),
                                             static_cast<retry_end>(raw.retry_end));
    return lateness::mark(with_error(std::move(made), std::move(explained)), late);
  }
  return lateness::mark(std::move(made), late);
}

} // namespace detail

// Runs fn() or fn(attempt &) under a policy, within `budget` overall. It returns T or result<T>,
// and what it throws is thrown again here. Returning counts as finishing, however late: to give up,
// it throws curfew::stopped or returns the stop.
//
// The function is moved to the heap and lives until the last attempt has ended, which can be after
// this returns. A value that nobody takes is destroyed on the thread that made it.
//
// A `watcher` gets the eventual result<T> of each attempt that is left behind, on any thread. If it
// takes a std::exception_ptr too, that is what the attempt threw.
template <class Fn, class Watcher = std::nullptr_t>
typename detail::job<Fn>::result_type call(const policy &how, limit budget, Fn fn,
                                           const call_options &options = {},
                                           Watcher watcher = nullptr) {
  using job = detail::job<Fn, Watcher>;
  auto raw = detail::sized<curfew_call_opts>();
  raw.key = options.key;
  raw.parent = options.parent.native_handle();
  raw.flags = options.strict ? CURFEW_CALL_STRICT : 0;
  raw.release = detail::destroy<job>;
  raw.dispose = detail::product::dispose;
  if (options.closer) {
    raw.closer = job::close;
  }
  if constexpr (!std::is_null_pointer_v<Watcher>) {
    raw.watcher = job::watch;
  }
  auto out = detail::sized<curfew_result>();
  job *const shared =
      new job{std::move(fn), std::move(watcher), options.closer, how.may_fork() ? ::getpid() : 0};
  curfew_call(how.native_handle(), budget.length(), job::work, shared, &raw, &out);
  if (options.details != nullptr) {
    *options.details = out;
    options.details->value = nullptr;
  }
  return detail::conclude<typename job::result_type::value_type>(out);
}

// The same, with only the policy's own limits and the caller's scope.
template <class Fn>
typename detail::job<Fn>::result_type call(const policy &how, Fn fn,
                                           const call_options &options = {}) {
  return call(how, forever, std::move(fn), options);
}

// Both again, for a policy that is known to fork. As templates, they don't take `{}` for one.
template <class Policy, class Fn, class Watcher = std::nullptr_t, detail::if_forking<Policy> = 0>
typename detail::job<Fn>::result_type call(Policy &&how, limit budget, Fn fn,
                                           const call_options &options = {},
                                           Watcher watcher = nullptr) {
  static_assert(detail::leaves_a_subprocess<typename detail::job<Fn>::result_type::value_type>,
                "a subprocess can return only void, std::string, or a trivially copyable type that "
                "points nowhere");
  return call(static_cast<const policy &>(how), budget, std::move(fn), options, std::move(watcher));
}
template <class Policy, class Fn, detail::if_forking<Policy> = 0>
typename detail::job<Fn>::result_type call(Policy &&how, Fn fn, const call_options &options = {}) {
  return call(how, forever, std::move(fn), options);
}

namespace detail {

// One for each type of function, so that what is stuck under one lambda takes no threads from
// another. Never freed, so that it works while the process exits.
template <class Fn> const policy &walk_away_policy() {
  static const policy *const shared = [] {
    timeout_policy_options options;
    options.strategy = strategy::walk_away;
    return new policy(policy().timeout(forever, options));
  }();
  return *shared;
}

template <class Fn> struct run_once {
  mutable Fn fn;
  auto operator()() const { return std::invoke(std::move(fn)); }
};

} // namespace detail

// Runs fn() on a pool, and returns on time whatever it does. The function, which may be mutable and
// move-only, lives until it has returned: capture by value, since the caller's frame may not.
template <class Fn, class Watcher = std::nullptr_t>
detail::result_for<Fn> walk_away(limit budget, Fn fn, const call_options &options = {},
                                 Watcher watcher = nullptr) {
  return call(detail::walk_away_policy<Fn>(), budget, detail::run_once<Fn>{std::move(fn)}, options,
              std::move(watcher));
}

inline curfew_abandoned_counts abandoned_counts() noexcept {
  auto out = detail::sized<curfew_abandoned_counts>();
  curfew_abandoned_count(&out);
  return out;
}

} // namespace v1
} // namespace curfew

#endif
