// The calling thread's libcurfew scope. The references to the library are weak: in a process
// without it, no thread is ever in a scope.
#pragma once

#include "preload/inject/config.h"

#include <curfew/scope.h>

#pragma weak curfew_current

namespace curfew::preload {

[[gnu::always_inline]] inline bool has_scopes() { return &curfew_current != nullptr; }

// A quick test that only reads thread-local memory. Scope has the last word.
[[gnu::always_inline]] inline bool may_be_in_scope() {
  return has_scopes() && curfew_current() != 0;
}

// With no fd to wake it for a cancel, a wait looks for one this often.
inline constexpr Duration kBlindSlice = 5 * time::kMillisecond;

// The scope that one hooked call obeys. A signal handler obeys none.
class Scope {
public:
  Scope() : token_(may_be_in_scope() ? find() : 0) {}
  ~Scope() {
    if (bell_token_ > 0) {
      release_bell();
    }
  }
  Scope(const Scope &) = delete;
  Scope &operator=(const Scope &) = delete;

  explicit operator bool() const { return token_ != 0; }
  curfew_token token() const { return token_; }
  // Lets the rest of the call go on as if outside a scope.
  void ignore() { token_ = 0; }

  // 0, -ETIMEDOUT or -ECANCELED.
  int stopped() const { return token_ != 0 ? check() : 0; }
  // The same, but 0 if it stopped only after `end`: limits take effect in their own order.
  int stopped_by(Deadline end) const { return deadline() <= end ? stopped() : 0; }
  // When to look at the scope again: at its deadline, and after `slice` at the latest.
  Deadline next_look(Deadline now, Duration slice) const;

  // To be called before each sleep. From then on, a stop is reported as having come in `call`.
  // Returns when the scope's idle limit may run out, which it can only for I/O.
  enum class Blocked : bool { kAsleep, kOnIo };
  Deadline block(const char *call, Blocked how, Deadline now);
  // To be called after a sleep that lasted until then.
  void stop_if_idle() const;
  Duration idle_limit() const;
  void note_progress() { idle_since_ = kNever; }

  // An fd that is readable once the scope has stopped, or -1. It lasts only as long as this call,
  // so that a host that closes fds it doesn't know finds none.
  int bell();
  void give_up_bell();

private:
  static curfew_token find();
  int check() const;
  Deadline deadline() const;
  void release_bell();

  curfew_token token_;
  curfew_token bell_token_ = 0;
  int bell_ = -1;
  const char *blocked_in_ = nullptr;
  Deadline idle_since_ = kNever; // by libcurfew's clock, which may be frozen
};

} // namespace curfew::preload
