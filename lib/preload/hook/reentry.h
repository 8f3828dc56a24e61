// Keeping a shim's own work out of sight of its hooks and of the host.
#pragma once

#include <cerrno>
#include <utility>

namespace curfew::hook {

// While one exists, this shim's hooks on the calling thread should go straight to the next
// definition. Each shim has a flag of its own, so stacked shims still see each other's calls.
//
// Don't hold one across a wait: a longjmp or a thread cancellation would leave the flag set.
class Inside {
public:
  Inside() : outer_(std::exchange(active_, true)) {}
  ~Inside() { active_ = outer_; }
  Inside(const Inside &) = delete;
  Inside &operator=(const Inside &) = delete;

  static bool active() { return active_; }

private:
  static inline constinit thread_local bool active_ [[gnu::tls_model("initial-exec")]] = false;
  bool outer_;
};

class KeepErrno {
public:
  KeepErrno() = default;
  ~KeepErrno() { errno = saved_; }
  KeepErrno(const KeepErrno &) = delete;
  KeepErrno &operator=(const KeepErrno &) = delete;

private:
  int saved_ = errno;
};

} // namespace curfew::hook
