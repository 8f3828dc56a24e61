// A value, or the negative errno that says why there is none.
#pragma once

#include <utility>

namespace curfew::kernel {

struct Error {
  int code; // negative
};

template <class T> class [[nodiscard]] Result {
public:
  Result(T value) : value_(std::move(value)) {}
  Result(Error error) : error_(error.code) {}

  explicit operator bool() const { return error_ == 0; }
  int error() const { return error_; }
  T &operator*() { return value_; }
  T *operator->() { return &value_; }

private:
  T value_{};
  int error_ = 0;
};

} // namespace curfew::kernel
