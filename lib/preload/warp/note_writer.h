// The shim's side of notes.h.
#pragma once

#include "preload/warp/shim.h"

namespace curfew::warp {

// The calling thread's note; null if the launcher doesn't know the thread by its id.
ThreadNote *own_note();

// Marks the thread as being in a quiet wait on `object`, or with null, in a sleep. A mark that a
// longjmp leaves behind is harmless, since the launcher checks it against the system call.
class QuietWait {
public:
  explicit QuietWait(const void *object);
  ~QuietWait();
  QuietWait(const QuietWait &) = delete;
  QuietWait &operator=(const QuietWait &) = delete;

private:
  ThreadNote *note_;
};

template <class Next, class... Args> auto quietly(const void *object, Next next, Args... args) {
  const QuietWait wait(object);
  return next(args...);
}

// Makes a call that may wake the waiters on `object`, or with null, any thread.
template <class Next, class... Args> auto waking(const void *object, Next next, Args... args) {
  if (!active()) {
    return next(args...);
  }
  Notes &notes = region().notes;
  WakeCount &count =
      object != nullptr ? notes.wakes_of(reinterpret_cast<uintptr_t>(object)) : notes.signals;
  count.begin();
  const auto result = next(args...);
  count.end();
  return result;
}

} // namespace curfew::warp
