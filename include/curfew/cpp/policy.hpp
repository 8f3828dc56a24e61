// Policies: how call() limits a function.
#ifndef CURFEW_CPP_POLICY_HPP
#define CURFEW_CPP_POLICY_HPP

#include <curfew/cpp/callback.hpp>
#include <curfew/cpp/policy_options.hpp>

#include <cstdlib>
#include <exception>
#include <functional>
#include <memory>
#include <utility>

namespace curfew {
inline namespace v1 {

namespace detail {

// The code with which work that threw fails.
inline constexpr int threw = -ENOTRECOVERABLE;

// What an attempt made. Its value in the C library points to `head`; or, from a subprocess, to
// bytes from malloc of which the first isn't zero.
struct product {
  product() = default;
  product(const product &) = delete;
  product &operator=(const product &) = delete;
  virtual ~product() = default;

  // The length that goes with `head`. It tells one from the value of a C function, which may be
  // called under the same policy.
  static constexpr std::size_t mark = SIZE_MAX;

  // Null for bytes.
  static product *behind(void *value) noexcept {
    return value != nullptr && *static_cast<const char *>(value) == 0
               ? static_cast<link *>(value)->self
               : nullptr;
  }
  static void dispose(void *value) noexcept {
    if (const product *made = behind(value)) {
      delete made;
    } else {
      std::free(value);
    }
  }

  struct link {
    char is_bytes;
    product *self;
  } head{0, this};
  failure problem;
};

} // namespace detail

class subprocess_policy;

// Shared and immutable: copy it freely. Each method returns a new policy around this one, and
// throws std::system_error for options that are out of range.
//
//     policy().timeout(200ms, {strategy::walk_away}).retry(idempotent, {3})
class policy {
public:
  // The bare function, to build on. In call(), it stands for the process-wide default.
  policy() noexcept = default;
  // Shares a policy that was made in C.
  explicit policy(const curfew_policy *shared) noexcept
      : handle_(shared != nullptr ? curfew_policy_retain(shared) : nullptr), forks_(true) {}
  policy(const policy &other) noexcept : policy(other.handle_) { forks_ = other.forks_; }
  policy &operator=(policy other) noexcept {
    std::swap(handle_, other.handle_);
    std::swap(forks_, other.forks_);
    return *this;
  }
  ~policy() { curfew_policy_free(handle_); }

  [[nodiscard]] subprocess_policy timeout(interval budget,
                                          const subprocess_policy_options &options) const;

  // A template only so that it loses to the one above when both fit.
  template <class = void>
  [[nodiscard]] policy timeout(interval budget, const timeout_policy_options &options = {}) const {
    auto raw = detail::sized<curfew_timeout_opts>();
    raw.strategy = options.strategy;
    raw.flags = (options.strict ? std::uint64_t{CURFEW_POLICY_STRICT} : 0) |
                (options.interrupt_calls ? std::uint64_t{CURFEW_POLICY_INTERRUPT_CALLS} : 0);
    raw.threads = options.threads;
    raw.signal = options.signal;
    raw.grace = options.grace.ns();
    raw.cap = options.cap;
    if (options.budget) {
      raw.budget = [](void *context, const char *key, void *) noexcept {
        curfew_duration given = CURFEW_FOREVER;
        hook<timeout_policy_options>(context, [&](auto &held) { given = held.budget(key).ns(); });
        return given;
      };
    }
    policy made = wrap(raw, options, "timeout policy", [&](auto *filled, curfew_policy **out) {
      return curfew_policy_timeout(budget.ns(), filled, out);
    });
    made.forks_ =
        forks_ || (raw.strategy != nullptr && std::string(raw.strategy) == CURFEW_SUBPROCESS);
    return made;
  }

  [[nodiscard]] policy retry(idempotent_t, const retry_options &options = {}) const {
    auto raw = repeating<curfew_retry_opts>(options);
    raw.backoff = static_cast<int>(options.backoff);
    raw.max_delay = options.max_delay.ns();
    raw.multiplier = options.multiplier;
    raw.jitter = options.jitter;
    raw.throttle_tokens = options.throttle_tokens;
    raw.throttle_ratio = options.throttle_ratio;
    return wrap(raw, options, "retry policy", curfew_policy_retry);
  }

  [[nodiscard]] policy hedged(idempotent_t, const hedge_options &options = {}) const {
    auto raw = repeating<curfew_hedge_opts>(options);
    raw.threads = options.threads;
    raw.quantile = options.quantile;
    raw.extra_load = options.extra_load;
    raw.burst = options.burst;
    return wrap(raw, options, "hedged policy", curfew_policy_hedged);
  }

  [[nodiscard]] subprocess_policy two_phase(idempotent_t, interval soft_budget,
                                            const subprocess_policy &hard,
                                            const two_phase_options &options = {}) const;

  // This policy is the soft phase.
  [[nodiscard]] policy two_phase(idempotent_t, interval soft_budget, const policy &hard,
                                 const two_phase_options &options = {}) const {
    auto raw = detail::sized<curfew_two_phase_opts>();
    raw.soft = handle_;
    raw.hard = hard.handle_;
    raw.flags = CURFEW_POLICY_IDEMPOTENT;
    raw.grace = options.grace.ns();
    raw.hard_budget = options.hard_budget.ns();
    raw.threads = options.threads;
    policy made;
    detail::require(curfew_policy_two_phase(soft_budget.ns(), &raw, &made.handle_),
                    "two-phase policy");
    made.forks_ = forks_ || hard.forks_;
    return made;
  }

  [[nodiscard]] policy adaptive(const adaptive_options &options = {}) const {
    auto raw = detail::sized<curfew_adaptive_opts>();
    raw.flags = options.strict ? CURFEW_POLICY_STRICT : 0;
    raw.multiplier = options.multiplier;
    raw.floor = options.floor.ns();
    raw.ceiling = options.ceiling.ns();
    raw.quantile = options.quantile;
    raw.weight = options.weight;
    raw.window = options.window;
    raw.min_samples = options.min_samples;
    if (options.estimate) {
      raw.estimate = [](void *context, const char *key) noexcept {
        curfew_duration given = 0;
        hook<adaptive_options>(context, [&](auto &held) { given = held.estimate(key).ns(); });
        return given;
      };
    }
    if (options.record) {
      raw.record = [](void *context, const char *key, curfew_duration sample) noexcept {
        hook<adaptive_options>(context, [&](auto &held) { held.record(key, duration(sample)); });
      };
    }
    return wrap(raw, options, "adaptive policy", curfew_policy_adaptive);
  }

  // What an adaptive policy would give now.
  duration adaptive_budget(const char *key = nullptr) const {
    return duration(detail::require(curfew_adaptive_budget(handle_, key), "adaptive_budget"));
  }

  [[nodiscard]] policy breaker(const breaker_options &options = {}) const {
    auto raw = detail::sized<curfew_breaker_opts>();
    raw.failure_ratio = options.failure_ratio;
    raw.timeout_ratio = options.timeout_ratio;
    raw.window = options.window.ns();
    raw.min_calls = options.min_calls;
    raw.open_for = options.open_for.ns();
    raw.probes = options.probes;
    if (options.is_failure) {
      raw.is_failure = ask_about_failure<breaker_options, &breaker_options::is_failure, true>;
    }
    if (options.on_change) {
      raw.on_change = [](void *context, int from, int to) noexcept {
        hook<breaker_options>(context, [&](auto &held) {
          held.on_change(static_cast<breaker_state>(from), static_cast<breaker_state>(to));
        });
      };
    }
    return wrap(raw, options, "breaker policy", curfew_policy_breaker);
  }

  [[nodiscard]] policy bulkhead(std::uint32_t places, const bulkhead_options &options = {}) const {
    auto raw = detail::sized<curfew_bulkhead_opts>();
    raw.inner = handle_;
    raw.queue = options.queue;
    raw.max_wait = options.max_wait.ns();
    policy made;
    detail::require(curfew_policy_bulkhead(places, &raw, &made.handle_), "bulkhead policy");
    made.forks_ = forks_;
    return made;
  }

  // Each is for a policy of that kind.
  curfew_breaker_counts breaker_counts() const {
    auto out = detail::sized<curfew_breaker_counts>();
    detail::require(curfew_breaker_count(handle_, &out), "breaker_counts");
    return out;
  }
  curfew_bulkhead_counts bulkhead_counts() const {
    auto out = detail::sized<curfew_bulkhead_counts>();
    detail::require(curfew_bulkhead_count(handle_, &out), "bulkhead_counts");
    return out;
  }

  void make_default() const noexcept { curfew_policy_set_default(handle_); }
  // False if the work is known to run in this process.
  bool may_fork() const noexcept { return forks_ || handle_ == nullptr; }
  curfew_policy *native_handle() const noexcept { return handle_; }

private:
  template <class Options, class Use> static void hook(void *context, Use use) noexcept {
    detail::contain("policy hook", [&] { use(*static_cast<const Options *>(context)); });
  }

  // `IfItThrows` is the answer of a predicate that gives none.
  template <class Options, auto Predicate, bool IfItThrows>
  static int ask_about_failure(void *context, const curfew_result *raw) noexcept {
    failure failed;
    if (raw->outcome != CURFEW_OUTCOME_ERROR) {
      failed.error = error::stop(ETIMEDOUT, "");
    } else if (raw->value != nullptr && raw->length == detail::product::mark) {
      failed = detail::product::behind(raw->value)->problem;
    } else {
      failed.error = error(-raw->code);
    }
    failed.error = failed.error.explained(static_cast<refusal>(raw->refusal),
                                          static_cast<retry_end>(raw->retry_end));
    bool answer = IfItThrows;
    hook<Options>(context, [&](auto &held) { answer = (held.*Predicate)(failed); });
    return answer ? 1 : 0;
  }

  template <class Raw, class Options> static Raw repeating(const Options &options) noexcept {
    auto raw = detail::sized<Raw>();
    raw.flags = CURFEW_POLICY_IDEMPOTENT;
    raw.attempts = options.attempts;
    raw.delay = options.delay.ns();
    if (options.retryable) {
      raw.retryable = ask_about_failure<Options, &Options::retryable, false>;
    }
    return raw;
  }

  // The new policy keeps a copy of the options, for their hooks.
  template <class Raw, class Options, class Make>
  policy wrap(Raw raw, const Options &options, const char *what, Make make) const {
    auto held = std::make_unique<Options>(options);
    raw.inner = handle_;
    raw.context = held.get();
    raw.release = detail::destroy<Options>;
    policy made;
    detail::require(make(&raw, &made.handle_), what);
    static_cast<void>(held.release());
    made.forks_ = forks_;
    return made;
  }

  curfew_policy *handle_ = nullptr;
  bool forks_ = false;
};

// A policy that is known at compile time to run its function in a child process, so that call() can
// refuse a result which can't come back from there. Keep it in an `auto` variable.
class subprocess_policy : public policy {
public:
  [[nodiscard]] subprocess_policy timeout(interval budget,
                                          const timeout_policy_options &options = {}) const {
    return subprocess_policy(policy::timeout(budget, options));
  }
  [[nodiscard]] subprocess_policy retry(idempotent_t, const retry_options &options = {}) const {
    return subprocess_policy(policy::retry(idempotent, options));
  }
  [[nodiscard]] subprocess_policy hedged(idempotent_t, const hedge_options &options = {}) const {
    return subprocess_policy(policy::hedged(idempotent, options));
  }
  [[nodiscard]] subprocess_policy two_phase(idempotent_t, interval soft_budget, const policy &hard,
                                            const two_phase_options &options = {}) const {
    return subprocess_policy(policy::two_phase(idempotent, soft_budget, hard, options));
  }
  [[nodiscard]] subprocess_policy adaptive(const adaptive_options &options = {}) const {
    return subprocess_policy(policy::adaptive(options));
  }
  [[nodiscard]] subprocess_policy breaker(const breaker_options &options = {}) const {
    return subprocess_policy(policy::breaker(options));
  }
  [[nodiscard]] subprocess_policy bulkhead(std::uint32_t places,
                                           const bulkhead_options &options = {}) const {
    return subprocess_policy(policy::bulkhead(places, options));
  }

  // It may be given any policy; the rule for results then stays.
  subprocess_policy &operator=(const policy &other) noexcept {
    policy::operator=(other);
    return *this;
  }

private:
  friend class policy;
  explicit subprocess_policy(const policy &forking) noexcept : policy(forking) {}
};

inline subprocess_policy policy::timeout(interval budget,
                                         const subprocess_policy_options &options) const {
  const timeout_policy_options plain{options.strategy.text, options.strict,         options.budget,
                                     options.threads,       options.signal,         options.grace,
                                     options.cap,           options.interrupt_calls};
  return subprocess_policy(timeout(budget, plain));
}

inline subprocess_policy policy::two_phase(idempotent_t, interval soft_budget,
                                           const subprocess_policy &hard,
                                           const two_phase_options &options) const {
  return subprocess_policy(
      two_phase(idempotent, soft_budget, static_cast<const policy &>(hard), options));
}

} // namespace v1
} // namespace curfew

#endif
