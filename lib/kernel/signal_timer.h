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
  explicit SignalTimer(int id) : id_(id) {}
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

  // Any thread may call these. They are async-signal-safe, apart from errno.
  // `at` is on CLOCK_MONOTONIC. Returns 0 or -errno.
  static int set(int id, timespec at, bool repeat);
  // Makes it go off now, and repeat.
  static void fire(int id) { set(id, {.tv_sec = 0, .tv_nsec = 1}, true); }

private:
  int id_ = -1;
};

} // namespace curfew::kernel
