// Cancel tokens and their observers. <curfew/token.h> has the rules.
#ifndef CURFEW_CPP_TOKEN_HPP
#define CURFEW_CPP_TOKEN_HPP

#include <curfew/cpp/callback.hpp>
#include <curfew/cpp/result.hpp>

#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

// Names a token or scope without owning it. Copy it to any thread: once its target has ended it is
// stale, and harmless.
class token_ref {
public:
  constexpr token_ref() noexcept = default;
  constexpr explicit token_ref(curfew_token handle) noexcept : handle_(handle) {}

  constexpr curfew_token native_handle() const noexcept { return handle_; }

  // True for the one caller that decides the outcome; false if it had stopped or ended.
  bool cancel(curfew::reason why = curfew::reason::explicit_) const {
    return handle_ != 0 && took_effect(curfew_cancel(handle_, static_cast<int>(why)), "cancel");
  }
  // The same, for signal handlers.
  bool cancel_from_signal(curfew::reason why = curfew::reason::explicit_) const noexcept {
    return curfew_cancel_from_signal(handle_, static_cast<int>(why)) == 0;
  }
  // Moves its own deadline. False if it had stopped or ended.
  bool move_to(limit when) const {
    return handle_ != 0 && took_effect(curfew_token_move(handle_, when.at()), "move_to");
  }

  // Ok while it is live, then a stop; ESTALE once it has ended.
  result<> check() const noexcept {
    const int code = curfew_token_check(handle_);
    return detail::is_stop_code(code) ? error::stop(-code, "") : error(-code, "check");
  }
  bool stop_requested() const noexcept { return detail::is_stop_code(curfew_token_check(handle_)); }

  // These throw std::system_error once it has ended.
  curfew::reason reason() const {
    return static_cast<curfew::reason>(detail::require(curfew_token_reason(handle_), "reason"));
  }
  curfew::deadline deadline() const {
    curfew_deadline at{};
    detail::require(curfew_token_deadline(handle_, &at), "deadline");
    return detail::from_c(at);
  }
  // Readable once it stops. The fd is the token's own.
  int fd() const { return detail::require(curfew_token_fd(handle_), "fd"); }

protected:
  curfew_token take_handle() noexcept { return std::exchange(handle_, 0); }
  void set_handle(curfew_token handle) noexcept { handle_ = handle; }

private:
  static bool took_effect(int code, const char *what) {
    return code != -EALREADY && code != -ESTALE && detail::require(code, what) == 0;
  }

  curfew_token handle_ = 0;
};

struct token_options {
  const char *name = nullptr;
  std::vector<token_ref> parents{}; // empty ones are passed over
};

// Owns a token that belongs to no thread.
class token : public token_ref {
public:
  token() : token(forever) {}
  explicit token(limit when, const token_options &options = {}) : token_ref(make(when, options)) {}
  token(token &&other) noexcept : token_ref(other.take_handle()) {}
  token &operator=(token &&other) noexcept {
    const curfew_token taken = other.take_handle();
    drop();
    set_handle(taken);
    return *this;
  }
  ~token() { drop(); }

  // Ends it early, for the verdict.
  result<> release(report *out = nullptr) {
    return detail::verdict_of(curfew_token_release, native_handle(), out, "release");
  }

private:
  static curfew_token make(limit when, const token_options &options) {
    std::vector<curfew_token> parents;
    for (const token_ref parent : options.parents) {
      if (parent.native_handle() != 0) {
        parents.push_back(parent.native_handle());
      }
    }
    auto raw = detail::sized<curfew_token_opts>();
    raw.name = options.name;
    raw.parents = parents.data();
    raw.parent_count = parents.size();
    return detail::require(when.is_absolute() ? curfew_token_new_at(when.at(), &raw)
                                              : curfew_token_new(when.length(), &raw),
                           "token");
  }

  void drop() noexcept {
    if (native_handle() != 0) {
      curfew_token_release(native_handle(), nullptr);
    }
  }
};

// Calls fn() or fn(reason) once if the token stops while this lives; at once if it has already.
// The function must not block. The destructor waits for it, unless it is the function's own doing.
class observer {
public:
  template <class Fn> [[nodiscard]] observer(token_ref target, Fn fn) {
    auto held = std::make_unique<detail::callback_of<Fn>>(std::move(fn));
    void *const arg = held.get();
    callback_ = std::move(held);
    handle_ = detail::require(curfew_observe(target.native_handle(), notify<Fn>, arg), "observe");
  }
  observer(const observer &) = delete;
  observer &operator=(const observer &) = delete;
  ~observer() {
    if (curfew_unobserve(handle_) == -EALREADY) {
      callback_.release()->orphaned = true;
    }
  }

private:
  template <class Fn> static void notify(void *arg, int why) noexcept {
    auto *held = static_cast<detail::callback_of<Fn> *>(arg);
    detail::contain("token observer", [&] {
      if constexpr (std::is_invocable_v<Fn &, reason>) {
        held->fn(static_cast<reason>(why));
      } else {
        held->fn();
      }
    });
    if (held->orphaned) {
      delete held;
    }
  }

  std::unique_ptr<detail::callback> callback_;
  curfew_observer handle_ = 0;
};

} // namespace v1
} // namespace curfew

#endif
