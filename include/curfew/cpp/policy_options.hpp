// The options of policies. <curfew/policy.h> and <curfew/composer.h> describe each, and its
// default.
#ifndef CURFEW_CPP_POLICY_OPTIONS_HPP
#define CURFEW_CPP_POLICY_OPTIONS_HPP

#include <curfew/composer.h>
#include <curfew/cpp/error.hpp>

#include <exception>
#include <functional>
#include <type_traits>

namespace curfew {
inline namespace v1 {

namespace strategy {
inline constexpr const char *cooperative = CURFEW_COOPERATIVE;
inline constexpr const char *walk_away = CURFEW_WALK_AWAY;
inline constexpr const char *closeable = CURFEW_CLOSEABLE;
inline constexpr const char *interrupt = CURFEW_INTERRUPT;
// Its length, which no name can have, is how policy::timeout knows it at compile time.
inline constexpr char subprocess[CURFEW_LABEL_MAX + 1] = CURFEW_SUBPROCESS;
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

namespace detail {

// Can be made only from strategy::subprocess.
struct subprocess_name {
  template <class Name,
            class = std::enable_if_t<std::is_same_v<Name, decltype(strategy::subprocess)>>>
  subprocess_name(Name &given) noexcept : text(given) {}

  const char *text;
};

} // namespace detail

struct timeout_policy_options {
  const char *strategy = nullptr;
  bool strict = false; // a late success is a timeout
  std::function<interval(const char *key)> budget{};
  std::uint32_t threads = 0;
  int signal = 0;
  interval grace{};
  std::size_t cap = 0;
  bool interrupt_calls = false; // see CURFEW_POLICY_INTERRUPT_CALLS
};

// What a braced list of those becomes when it names strategy::subprocess.
struct subprocess_policy_options {
  detail::subprocess_name strategy;
  bool strict = false;
  std::function<interval(const char *key)> budget{};
  std::uint32_t threads = 0;
  int signal = 0;
  interval grace{};
  std::size_t cap = 0;
  bool interrupt_calls = false;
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
  std::uint64_t min_samples = 0;
};

enum class breaker_state {
  closed = CURFEW_BREAKER_CLOSED,
  open = CURFEW_BREAKER_OPEN,
  half_open = CURFEW_BREAKER_HALF_OPEN
};

struct breaker_options {
  double failure_ratio = 0;
  double timeout_ratio = 0;
  interval window{};
  std::uint32_t min_calls = 0;
  interval open_for{};
  std::uint32_t probes = 0;
  std::function<bool(const failure &)> is_failure{};
  std::function<void(breaker_state from, breaker_state to)> on_change{};
};

struct bulkhead_options {
  std::uint64_t queue = 0;
  interval max_wait{};
};

} // namespace v1
} // namespace curfew

#endif
