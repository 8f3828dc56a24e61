// From the shim's negative-errno results to libc's.
#pragma once

#include <cerrno>
#include <climits>

namespace curfew::preload {

// The result of a call that neither a rule nor a scope turns out to concern.
inline constexpr int kUntouched = INT_MIN;

template <class Result> Result or_errno(Result result) { return result < 0 ? -errno : result; }

// The body of a hook past its quick test.
template <class Governed, class Plain>
[[gnu::always_inline]] inline auto govern(Governed governed, Plain plain) -> decltype(plain()) {
  const int callers_errno = errno;
  const auto result = governed();
  errno = result < 0 && result != kUntouched ? static_cast<int>(-result) : callers_errno;
  if (result == kUntouched) {
    return plain();
  }
  return result < 0 ? -1 : static_cast<decltype(plain())>(result);
}

} // namespace curfew::preload
