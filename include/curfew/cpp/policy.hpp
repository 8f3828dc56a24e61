// Policies: how call() limits a function. <curfew/policy.h> and <curfew/composer.h> describe every
// option and its default.
#ifndef CURFEW_CPP_POLICY_HPP
#define CURFEW_CPP_POLICY_HPP

#include <curfew/composer.h>
#include <curfew/cpp/callback.hpp>

#include <cstdlib>
#include <exception>
#include <functional>
#include <memory>
#include <utility>

namespace curfew {
inline namespace v1 {

namespace strategy {
inline constexpr const char *cooperative = CURFEW_COOPERATIVE;
inline constexpr const char *walk_away = CURFEW_WALK_AWAY;
inline constexpr const char *closeable = CURFEW_CLOSEABLE;
inline constexpr const char *interrupt = CURFEW_INTERRUPT;
inline constexpr const char *subprocess = CURFEW_SUBPROCESS;
} // namespace strategy

// Declares that the work can safely run twice.
struct idempotent_t {
  explicit idempotent_t() = default;
};
inline constexpr idempotent_t idempotent{};

// A failed attempt: an error, an exception, or a timeout of the inner policy.
struct failure {
  curfew::error error{};
  std::exception_ptr exception{}; // null if it was thrown in a subprocess
};

struct timeout_policy_options {
  const char *strategy = nullptr;
  bool strict = false; // a late success is a timeout
  std::function<interval(const char *key)> budget{};
  std::uint32_t threads = 0;
  int signal = 0;
  interval grace{};
  std::size_t cap = 0;
};

enum class backoff {
  constant = CURFEW_BACKOFF_CONSTANT,
  linear = CURFEW_BACKOFF_LINEAR,
  exponential = CURFEW_BACKOFF_EXPONENTIAL
};

struct retry_options {
  int attempts = 0;
  curfew::backoff backoff{};
  interval delay{}; // 2 s by default, none if negative
  interval max_delay{};
  double multiplier = 0;
  double jitter = 0;
  double throttle_tokens = 0;
  double throttle_ratio = 0;
  std::function<bool(const failure &)> retryable{};
};

struct hedge_options {
  int attempts = 0;
  std::uint32_t threads = 0;
  interval delay{}; // 2 s by default, none if negative
  double quantile = 0;
  double extra_load = 0;
  double burst = 0;
  std::function<bool(const failure &)> retryable{};
};

struct two_phase_options {
  interval grace{};
  interval hard_budget{};
  std::uint32_t threads = 0;
};

struct adaptive_options {
  bool strict = false;
  double multiplier = 0;
  interval floor{};
  interval ceiling{};
  double quantile = 0;
  double weight = 0;
  std::uint64_t window = 0;
  std::function<interval(const char *key)> estimate{};
  std::function<void(const char *key, duration sample)> record{};
};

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

  [[nodiscard]] policy timeout(interval budget, const timeout_policy_options &options = {}) const {
    auto raw = detail::sized<curfew_timeout_opts>();
    raw.strategy = options.strategy;
    raw.flags = options.strict ? CURFEW_POLICY_STRICT : 0;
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

  void make_default() const noexcept { curfew_policy_set_default(handle_); }
  // False if the work is known to run in this process.
  bool may_fork() const noexcept { return forks_ || handle_ == nullptr; }
  curfew_policy *native_handle() const noexcept { return handle_; }

private:
  template <class Options, class Use> static void hook(void *context, Use use) noexcept {
    detail::contain("policy hook", [&] { use(*static_cast<const Options *>(context)); });
  }

  template <class Options>
  static int ask_retryable(void *context, const curfew_result *raw) noexcept {
    failure failed;
    if (raw->outcome != CURFEW_OUTCOME_ERROR) {
      failed.error = error::stop(ETIMEDOUT, "");
    } else if (raw->value != nullptr && raw->length == detail::product::mark) {
      failed = detail::product::behind(raw->value)->problem;
    } else {
      failed.error = error(-raw->code);
    }
    bool again = false;
    hook<Options>(context, [&](auto &held) { again = held.retryable(failed); });
    return again ? 1 : 0;
  }

  template <class Raw, class Options> static Raw repeating(const Options &options) noexcept {
    auto raw = detail::sized<Raw>();
    raw.flags = CURFEW_POLICY_IDEMPOTENT;
    raw.attempts = options.attempts;
    raw.delay = options.delay.ns();
    if (options.retryable) {
      raw.retryable = ask_retryable<Options>;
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

} // namespace v1
} // namespace curfew

#endif
