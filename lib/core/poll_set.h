// One sleep on the caller's fds, together with the thread's bell and alarm.
#pragma once

#include "core/thread.h"
#include "kernel/memory.h"

#include <poll.h>
#include <span>

namespace curfew::core {

class PollSet {
public:
  // With `one_at_a_time` there is one fd, and an event wakes only one of those that wait so for it.
  PollSet(Thread &thread, std::span<pollfd> callers, bool one_at_a_time)
      : thread_(thread), callers_(callers), storage_(callers.size() + kOwn),
        one_at_a_time_(one_at_a_time) {}

  explicit operator bool() const { return static_cast<bool>(storage_); }

  // Returns 1 if one of the caller's is ready, -errno, or 0 when the caller should look again.
  int sleep(Deadline wake_at, Deadline now, bool wakeable);

private:
  static constexpr size_t kOwn = 2;

  int poll(std::span<pollfd> all, Duration patience);
  int deliver(std::span<const pollfd> all);

  Thread &thread_;
  std::span<pollfd> callers_;
  kernel::SmallArray<pollfd, 8> storage_;
  bool one_at_a_time_;
  bool room_for_own_ = true;
};

} // namespace curfew::core
