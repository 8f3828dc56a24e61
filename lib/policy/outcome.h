// How a policy's work ended. It owns the value, so whatever discards an outcome disposes of it.
#pragma once

#include "policy/work.h"

#include <cerrno>
#include <utility>

namespace curfew::policy {

class Value {
public:
  Value() = default;
  Value(void *data, size_t length, void (*dispose)(void *))
      : data_(data), length_(length), dispose_(dispose) {}
  Value(Value &&other) noexcept
      : data_(std::exchange(other.data_, nullptr)), length_(other.length_),
        dispose_(other.dispose_) {}
  Value &operator=(Value &&other) noexcept {
    Value taken(std::move(other));
    std::swap(data_, taken.data_);
    std::swap(length_, taken.length_);
    std::swap(dispose_, taken.dispose_);
    return *this;
  }
  ~Value() {
    if (data_ != nullptr && dispose_ != nullptr) {
      dispose_(data_);
    }
  }

  void *data() const { return data_; }
  size_t length() const { return length_; }
  void hand_over() { data_ = nullptr; }

private:
  void *data_ = nullptr;
  size_t length_ = 0;
  void (*dispose_)(void *) = nullptr;
};

struct DropAbandoned {
  void operator()(curfew_abandoned *job) const;
};

// The part that can be copied, even from a forked child: its strings are static.
struct Summary {
  int kind = CURFEW_OUTCOME_OK;
  int code = 0;
  int reason = CURFEW_REASON_NONE;
  uint32_t flags = 0;
  int attempts = 0;
  int signal = 0;
  int refusal = CURFEW_REFUSAL_NONE;
  int retry_end = CURFEW_RETRY_NONE;
  Deadline ended = time::kNever; // of work on another thread or process, which is heard of later
  Duration budget = time::kForever;
  Duration elapsed = 0;
  Duration overrun = 0;
  Duration retry_after = 0;
  Duration open_for = 0; // after a breaker's refusal: how long that is sure to go on refusing
  const char *strategy = nullptr; // null until a strategy other than the cooperative one has run
  const char *why = "";
  const char *blocked_call = nullptr;

  bool ok() const { return kind == CURFEW_OUTCOME_OK; }
  bool timed_out() const { return kind >= CURFEW_OUTCOME_TIMEOUT; }
  bool stopped() const { return kind >= CURFEW_OUTCOME_CANCELLED; }
  bool has(uint32_t flag) const { return (flags & flag) != 0; }

  // Notes why the work never began.
  void refuse(int cause);

  // What curfew_call returns.
  int status() const {
    if (!stopped()) {
      return code;
    }
    return timed_out() ? -ETIMEDOUT : -ECANCELED;
  }
};

struct Outcome : Summary {
  std::unique_ptr<curfew_abandoned, DropAbandoned> abandoned;
  Value value;

  // Makes it a timeout or a cancel.
  void stop(int why_stopped);
  // Does so if the calling thread's scope has stopped.
  bool stop_if_scope_has();
  // The same, for work that is yet to begin.
  bool refuse_if_scope_has_stopped();
  // Takes what a function or strategy has returned.
  void set_code(int returned);

  // It only lends the value.
  curfew_result to_result(const char *key) const;
};

Outcome failure(int error, const char *why);

inline constexpr const char *kNoMemory = "there is no memory for the call";
inline constexpr const char *kCannotWait = "the caller can't wait here, as in a timer callback";

// These do what their curfew_ namesakes do.
const char *refusal_name(int refusal);
const char *retry_end_name(int retry_end);

// For a libcurfew call that has given `error`: the scope's stop if that is the cause.
Outcome stop_or_failure(int error, const char *why);

} // namespace curfew::policy
