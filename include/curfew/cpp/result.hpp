// A value or an error; and with an error, whatever had been made by then.
#ifndef CURFEW_CPP_RESULT_HPP
#define CURFEW_CPP_RESULT_HPP

#include <curfew/cpp/error.hpp>

#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

namespace curfew {
inline namespace v1 {

template <class T = void> class result;

namespace detail {
struct lateness {
  template <class T> static result<T> mark(result<T> made, bool late) {
    made.late_ = made.late_ || late;
    return made;
  }
};
} // namespace detail

template <> class [[nodiscard]] result<void> {
public:
  using value_type = void;

  result() noexcept = default;
  result(curfew::error failure) noexcept : error_(std::move(failure)) {}

  bool ok() const noexcept { return !error_; }
  explicit operator bool() const noexcept { return ok(); }
  bool timed_out() const noexcept { return error_.timed_out(); }
  bool cancelled() const noexcept { return error_.cancelled(); }
  const curfew::error &error() const noexcept { return error_; }
  // After timeout(), call() or walk_away(): the function returned once its deadline had passed or
  // it had been cancelled, so what it returned may be unfinished.
  bool late() const noexcept { return late_; }

  // Throws as error::raise does, unless ok.
  void value() const {
    if (!ok()) {
      error_.raise();
    }
  }

private:
  friend struct detail::lateness;

  curfew::error error_;
  bool late_ = false;
};

template <class T> class [[nodiscard]] result : private result<void> {
  static_assert(!std::is_reference_v<T>, "return a pointer or a std::reference_wrapper");
  using status = result<void>;

public:
  using value_type = T;

  result(T made) : value_(std::move(made)) {}
  // Without a value there has to be an error, so an empty one becomes EINVAL.
  result(curfew::error failure, std::optional<T> so_far = std::nullopt)
      : status(failure || so_far ? std::move(failure) : curfew::error(EINVAL, "empty result")),
        value_(std::move(so_far)) {}

  using status::cancelled;
  using status::error;
  using status::late;
  using status::ok;
  using status::timed_out;
  explicit operator bool() const noexcept { return ok(); }

  // These throw as error::raise does, unless ok.
  T &value() & { return *held(*this); }
  const T &value() const & { return *held(*this); }
  T value() && { return std::move(*held(*this)); }
  T &operator*() & { return value(); }
  const T &operator*() const & { return value(); }
  T operator*() && { return std::move(*held(*this)); }
  T *operator->() { return held(*this); }
  const T *operator->() const { return held(*this); }

  T value_or(T fallback) const & { return ok() ? *value_ : std::move(fallback); }
  T value_or(T fallback) && { return ok() ? std::move(*value_) : std::move(fallback); }

  // What there is, ok or not: the bytes moved, a command's output, a value that came too late.
  std::optional<T> &partial() &noexcept { return value_; }
  const std::optional<T> &partial() const &noexcept { return value_; }
  std::optional<T> partial() && { return std::move(value_); }

private:
  friend struct detail::lateness;

  template <class Self> static auto *held(Self &self) {
    self.status::value();
    return std::addressof(self.value_.value());
  }

  std::optional<T> value_;
};

namespace detail {

template <class T> struct flatten { using type = result<T>; };
template <class T> struct flatten<result<T>> { using type = result<T>; };

// result<T>, for a function that returns either T or result<T>.
template <class Fn, class... Args>
using result_for = typename flatten<std::decay_t<std::invoke_result_t<Fn, Args...>>>::type;

template <class Fn, class... Args>
inline constexpr bool returns_result =
    std::is_same_v<std::decay_t<std::invoke_result_t<Fn, Args...>>, result_for<Fn, Args...>>;

template <class Fn, class... Args> result_for<Fn, Args...> evaluate(Fn &&fn, Args &&...args) {
  if constexpr (std::is_void_v<std::invoke_result_t<Fn, Args...>>) {
    std::invoke(std::forward<Fn>(fn), std::forward<Args>(args)...);
    return {};
  } else {
    return result_for<Fn, Args...>(std::invoke(std::forward<Fn>(fn), std::forward<Args>(args)...));
  }
}

template <class T> result<T> with_error(result<T> made, error failure) {
  if constexpr (std::is_void_v<T>) {
    return failure;
  } else {
    return {std::move(failure), std::move(made).partial()};
  }
}

} // namespace detail

} // namespace v1
} // namespace curfew

#endif
