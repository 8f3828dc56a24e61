// A kernel timer that signals the thread that made it.
//
// One signal could arrive just before a system call begins, and be missed. So once it has gone off
// it repeats every millisecond, whatever the library's thread or a virtual clock is doing.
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

  static Result<SignalTimer> open(int signal, Purpose purpose);

  explicit operator bool() const { return id_ >= 0; }
  int id() const { return id_; }
  // For a forked child, which inherits no timer.
  int release() { return std::exchange(id_, -1); }

  // `at` is on CLOCK_MONOTONIC. Returns 0 or -errno.
  int arm(timespec at) const;
  void disarm() const;
  // Makes it go off now. Any thread. Async-signal-safe, apart from errno.
  static void fire(int id);

private:
  int id_ = -1;
};

} // namespace curfew::kernel
