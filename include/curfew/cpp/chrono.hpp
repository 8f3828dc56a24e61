// std::chrono in, nanoseconds out. Every conversion saturates.
#ifndef CURFEW_CPP_CHRONO_HPP
#define CURFEW_CPP_CHRONO_HPP

#include <curfew/deadline.h>

#include <chrono>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace curfew {
inline namespace v1 {

using duration = std::chrono::nanoseconds;

// The library's clock: CLOCK_MONOTONIC, or virtual time while that is frozen.
struct clock {
  using duration = std::chrono::nanoseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<clock>;
  static constexpr bool is_steady = true;
  static time_point now() noexcept { return time_point(duration(curfew_now().ns)); }
};

using deadline = clock::time_point;

inline constexpr duration forever = duration::max();
inline constexpr deadline never = deadline::max();

namespace detail {

constexpr curfew_deadline to_c(deadline at) noexcept { return {at.time_since_epoch().count()}; }
constexpr deadline from_c(curfew_deadline at) noexcept { return deadline(duration(at.ns)); }

template <class Rep, class Period>
constexpr curfew_duration saturate(std::chrono::duration<Rep, Period> length) noexcept {
  using scale = std::ratio_divide<Period, std::nano>;
  if constexpr (std::is_integral_v<Rep> && scale::den == 1) {
    curfew_duration ns = 0;
    if (__builtin_mul_overflow(length.count(), scale::num, &ns)) {
      return length.count() > 0 ? CURFEW_FOREVER : -CURFEW_FOREVER;
    }
    return ns;
  } else {
    const long double ns = static_cast<long double>(length.count()) * scale::num / scale::den;
    if (ns > -9.223372e18L && ns < 9.223372e18L) {
      const auto whole = static_cast<curfew_duration>(ns);
      const long double rest = ns - static_cast<long double>(whole);
      // 0.1 s is a shade over 100 ms in binary, so only exact counts round up.
      return whole + (std::is_integral_v<Rep> ? rest > 0 : rest >= 0.5L);
    }
    return ns > 0 ? CURFEW_FOREVER : -CURFEW_FOREVER; // NaN has expired
  }
}

} // namespace detail

// A parameter that takes any std::chrono::duration. hours::max() is forever, not an overflow.
class interval {
public:
  constexpr interval() noexcept = default;
  template <class Rep, class Period>
  constexpr interval(std::chrono::duration<Rep, Period> length) noexcept
      : ns_(detail::saturate(length)) {}

  constexpr curfew_duration ns() const noexcept { return ns_; }

private:
  curfew_duration ns_ = 0;
};

// A parameter that takes any duration, or a time point of any clock. Another clock's time point is
// converted once, here: setting that clock later doesn't move it.
class limit {
public:
  constexpr limit(interval length) noexcept : ns_(length.ns()) {}
  template <class Rep, class Period>
  constexpr limit(std::chrono::duration<Rep, Period> length) noexcept : limit(interval(length)) {}

  template <class Clock, class Duration>
  limit(std::chrono::time_point<Clock, Duration> at)
      : ns_(detail::saturate(at.time_since_epoch())), absolute_(true) {
    if constexpr (!std::is_same_v<Clock, clock>) {
      if (ns_ != CURFEW_FOREVER) {
        const curfew_duration now = detail::saturate(Clock::now().time_since_epoch());
        curfew_duration left = 0;
        if (ns_ > now && __builtin_sub_overflow(ns_, now, &left)) {
          left = CURFEW_FOREVER;
        }
        ns_ = curfew_in(left).ns;
      }
    }
  }

  constexpr bool is_absolute() const noexcept { return absolute_; }
  // Both of these count from the present.
  curfew_deadline at() const noexcept { return absolute_ ? curfew_deadline{ns_} : curfew_in(ns_); }
  curfew_duration length() const noexcept { return absolute_ ? curfew_remaining({ns_}) : ns_; }

private:
  std::int64_t ns_;
  bool absolute_ = false;
};

// now() + length, without the overflow: in(forever) is never.
inline deadline in(interval length) noexcept { return detail::from_c(curfew_in(length.ns())); }

// Zero once it has passed, and forever for never.
inline duration remaining(deadline at) noexcept {
  return duration(curfew_remaining(detail::to_c(at)));
}

// Reads 250ms, 1.5s, 1h30m or inf. Throws std::invalid_argument, with the cause and the cure.
inline duration parse_duration(const std::string &text) {
  curfew_duration length = 0;
  const char *why = "it holds a NUL byte";
  if (text.find('\0') != std::string::npos ||
      curfew_duration_parse(text.c_str(), &length, &why) != 0) {
    throw std::invalid_argument(std::string("bad duration: ") + why);
  }
  return duration(length);
}

inline std::string format_duration(interval length) {
  char text[CURFEW_DURATION_TEXT_MAX] = "";
  curfew_duration_format(length.ns(), text, sizeof text);
  return text;
}

} // namespace v1
} // namespace curfew

#endif
