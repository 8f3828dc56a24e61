// A kernel timer that signals one thread.
//
// One signal could arrive just before a system call begins, and be missed. So once it has gone off
// it can repeat every millisecond, whatever the library's threads or a virtual clock are doing.
#pragma once

#include "kernel/result.h"
#include "kernel/signals.h"

#include <ctime>

namespace curfew::kernel {

class SignalTimer {
public:
  constexpr SignalTimer() = default;
  SignalTimer(SignalTimer &&other) noexcept : id_(other.release()) {}
  SignalTimer &operator=(SignalTimer &&other) noexcept;
  // If the signal isn't blocked, none is pending afterwards. The same goes for disarm.
  ~SignalTimer();

  static Result<SignalTimer> open(int signal, Purpose purpose, pid_t thread);

  explicit operator bool() const { return id_ >= 0; }
  int id() const { return id_; }
  // For a forked child, which inherits no timer.
  int release() { return std::exchange(id_, -1); }

  void disarm() const;

  // Any thread may call this. It is async-signal-safe, apart from errno.
  // `at` is on CLOCK_MONOTONIC. Returns 0 or -errno.
  static int set(int id, timespec at, bool repeat);

private:
  int id_ = -1;
};

} // namespace curfew::kernel
