// This process's timers, and the thread that fires them.
//
// The kernel's timer objects are left unarmed. When a virtual deadline comes, the timer thread
// makes the object expire at once, so that the kernel still does the delivery. The thread starts
// with the first timer that is armed. libc doesn't know of it, which lets a signal handler start
// it; it must call nothing that uses thread-local storage.
#pragma once

#include "preload/warp/shim.h"
#include "preload/warp/warning.h"

namespace curfew::warp {

struct Timer {
  enum class Kind : uint8_t { kNone, kAlarm, kLibcTimer, kKernelTimer, kTimerfd };

  Kind kind;
  long handle; // a timer_t, the kernel's id or a descriptor
  // Fires the timer if it is due, and returns its next deadline.
  Instant (*serve)(Timer &, Instant now);

  // For a timerfd.
  int64_t mark;
  bool shared; // a child may hold it too

  // For the others.
  clockid_t clock;
  Schedule schedule;
  int64_t fired;
  int signal; // the one sent to the whole process, or 0
  int overruns;
};

// Holds the table's lock, with every signal blocked.
class Timers {
public:
  Timers();
  ~Timers();
  Timers(const Timers &) = delete;
  Timers &operator=(const Timers &) = delete;

  std::span<Timer> all();
  Timer *find(Timer::Kind kind, long handle);
  // Returns null if the table is full.
  Timer *find_or_add(Timer::Kind kind, long handle);
  // Has the thread look at the table again. Returns 0, or -errno if it can't be started.
  int changed();

private:
  uint64_t mask_ = 0;
};

// False in the child of a vfork, which must leave its parent's table alone.
bool owns_timers();

// For a new process. Of a parent's timers, it keeps the timerfds.
void start_timers_afresh();

// Inherited timerfds are served from the first call that could wait for one. So a child that only
// goes on to exec gets no thread.
extern constinit std::atomic<bool> has_unserved_timers;
inline void serve_inherited_timers() {
  if (has_unserved_timers && owns_timers() && Timers().changed() != 0) {
    warn("can't start a thread, so the timerfds that it inherited may not expire");
  }
}

inline bool is_valid(const itimerspec *value) {
  return value != nullptr && is_valid(&value->it_value) && is_valid(&value->it_interval);
}

} // namespace curfew::warp
