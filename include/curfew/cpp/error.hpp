// Why something failed, as a value and as an exception.
#ifndef CURFEW_CPP_ERROR_HPP
#define CURFEW_CPP_ERROR_HPP

#include <curfew/call.h>
#include <curfew/cpp/chrono.hpp>

#include <cerrno>
#include <memory>
#include <string>
#include <system_error>
#include <utility>

namespace curfew {
inline namespace v1 {

// Any value from `user` to CURFEW_REASON_MAX is the caller's own.
enum class reason : int {
  none = CURFEW_REASON_NONE,
  timeout = CURFEW_REASON_TIMEOUT,
  explicit_ = CURFEW_REASON_EXPLICIT,
  sibling_failed = CURFEW_REASON_SIBLING_FAILED,
  nursery_exited = CURFEW_REASON_NURSERY_EXITED,
  resource_exhausted = CURFEW_REASON_RESOURCE_EXHAUSTED,
  user = CURFEW_REASON_USER
};

// Why a call's last attempt never began.
enum class refusal : unsigned char {
  none = CURFEW_REFUSAL_NONE,
  stopped = CURFEW_REFUSAL_STOPPED,
  no_thread = CURFEW_REFUSAL_NO_THREAD,
  breaker_open = CURFEW_REFUSAL_BREAKER_OPEN,
  bulkhead_full = CURFEW_REFUSAL_BULKHEAD_FULL
};

// Why a retry policy gave up.
enum class retry_end : unsigned char {
  none = CURFEW_RETRY_NONE,
  exhausted = CURFEW_RETRY_EXHAUSTED,
  no_time = CURFEW_RETRY_NO_TIME,
  throttled = CURFEW_RETRY_THROTTLED,
  not_retryable = CURFEW_RETRY_NOT_RETRYABLE,
  cancelled = CURFEW_RETRY_CANCELLED
};

// How a scope, token or call ended. curfew_report describes the fields.
struct report {
  curfew::reason reason{};
  int limit = CURFEW_LIMIT_NONE;
  bool inherited = false; // the stop was an outer scope's or a parent's, which the rest describes
  duration budget{};
  duration used{};
  duration overrun{};
  const char *call = "";
  std::string name{};
  const char *why = ""; // for a call that never began
  bool cut_short =
      false; // the stop was passed on as an answer that looks whole, such as an end of file
};

// A stop (a scope timed out or was cancelled), or any other failure. A peer's own ETIMEDOUT, as
// when TCP gives up, is not a stop.
class error {
public:
  error() noexcept = default;
  // `number` is a positive errno, and `what` a string that lives for good.
  explicit error(int number, const char *what = "") noexcept : number_(number), what_(what) {}
  explicit error(std::errc code, const char *what = "") noexcept
      : error(static_cast<int>(code), what) {}

  static error stop(int number, const char *what) noexcept {
    error made(number, what);
    made.stop_ = true;
    return made;
  }
  static error stop(int number, curfew::report details) {
    error made = stop(number, details.call);
    made.report_ = std::make_shared<const curfew::report>(std::move(details));
    return made;
  }

  explicit operator bool() const noexcept { return number_ != 0; }
  std::error_code code() const noexcept { return {number_, std::generic_category()}; }
  int number() const noexcept { return number_; }
  bool is_stop() const noexcept { return stop_; }
  bool timed_out() const noexcept { return stop_ && number_ == ETIMEDOUT; }
  bool cancelled() const noexcept { return stop_ && number_ == ECANCELED; }
  // Null unless the stop has been through timeout(), call(), leave() or release().
  const curfew::report *report() const noexcept { return report_.get(); }

  // These two are set by call().
  curfew::refusal refusal() const noexcept { return refusal_; }
  curfew::retry_end retry_end() const noexcept { return retry_end_; }
  error explained(curfew::refusal refused, curfew::retry_end gave_up) const noexcept {
    error copy = *this;
    copy.refusal_ = refused;
    copy.retry_end_ = gave_up;
    return copy;
  }

  // Such as "'login' timed out after 200ms in read".
  std::string message() const {
    if (!stop_ && refusal_ != curfew::refusal::none) {
      return what_;
    }
    if (!stop_) {
      return (*what_ != '\0' ? std::string(what_) + ": " : std::string()) + code().message();
    }
    std::string text;
    if (report_ && !report_->name.empty()) {
      text.append("'").append(report_->name).append("' ");
    }
    text += timed_out() ? "timed out" : "cancelled";
    if (report_ && timed_out()) {
      text.append(" after ").append(format_duration(report_->budget));
    }
    if (report_ && *report_->why != '\0') {
      text.append("; ").append(report_->why);
    }
    return *what_ != '\0' ? text.append(" in ").append(what_) : text;
  }

  // Throws curfew::timed_out, curfew::cancelled or std::system_error.
  [[noreturn]] void raise() const;

private:
  int number_ = 0;
  bool stop_ = false;
  curfew::refusal refusal_{};
  curfew::retry_end retry_end_{};
  const char *what_ = "";
  std::shared_ptr<const curfew::report> report_;
};

// Not a std::exception, so that it unwinds past handlers that log an error and carry on.
class stopped {
public:
  explicit stopped(curfew::error cause)
      : cause_(std::move(cause)), text_(std::make_shared<const std::string>(cause_.message())) {}
  stopped(const stopped &) noexcept = default;
  stopped &operator=(const stopped &) noexcept = default;
  virtual ~stopped() = default;

  const curfew::error &error() const noexcept { return cause_; }
  const char *what() const noexcept { return text_->c_str(); }

private:
  curfew::error cause_;
  std::shared_ptr<const std::string> text_;
};

class timed_out : public stopped {
public:
  using stopped::stopped;
};

class cancelled : public stopped {
public:
  using stopped::stopped;
};

inline void error::raise() const {
  if (timed_out()) {
    throw curfew::timed_out(*this);
  }
  if (stop_) {
    throw curfew::cancelled(*this);
  }
  throw *what_ != '\0' ? std::system_error(code(), what_) : std::system_error(code());
}

namespace detail {

constexpr bool is_stop_code(std::int64_t code) noexcept {
  return code == -ETIMEDOUT || code == -ECANCELED;
}

// For the result of a C call that obeys the calling thread's scope.
inline error error_of(std::int64_t code, const char *what) noexcept {
  if (code >= 0) {
    return {};
  }
  const int number = static_cast<int>(-code);
  return is_stop_code(code) && curfew_check() != 0 ? error::stop(number, what)
                                                   : error(number, what);
}

template <class Code> Code require(Code code, const char *what) {
  if (code < 0) {
    error_of(code, what).raise();
  }
  return code;
}

// A C options or report struct, with every default.
template <class Struct> Struct sized() noexcept {
  Struct made{};
  made.size = sizeof made;
  return made;
}

inline report from_c(const curfew_report &raw, curfew_token own) {
  return {static_cast<reason>(raw.reason),
          raw.limit,
          raw.token != own,
          duration(raw.budget),
          duration(raw.used),
          duration(raw.overrun),
          raw.call != nullptr ? raw.call : "",
          raw.name,
          "",
          (raw.flags & CURFEW_REPORT_CUT_SHORT) != 0};
}

// For curfew_leave and curfew_token_release.
inline error verdict_of(int (*end)(curfew_token, curfew_report *), curfew_token token, report *out,
                        const char *what) {
  auto raw = sized<curfew_report>();
  const int code = end(token, &raw);
  if (code != 0 && !is_stop_code(code)) {
    return error(-code, what);
  }
  if (out != nullptr) {
    *out = from_c(raw, token);
  }
  return code == 0 ? error() : error::stop(-code, from_c(raw, token));
}

} // namespace detail

} // namespace v1
} // namespace curfew

#endif
