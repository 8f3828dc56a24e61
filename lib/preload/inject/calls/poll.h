// poll under the rules and the scope. select is built on it.
#pragma once

#include "preload/inject/limits/expiry.h"

#include <csignal>

namespace curfew::preload {

// Room for some pollfds. It never calls malloc, since a signal handler may poll.
class PollArray {
public:
  explicit PollArray(size_t count);
  ~PollArray();
  PollArray(const PollArray &) = delete;
  PollArray &operator=(const PollArray &) = delete;

  // Empty if there was no memory.
  std::span<pollfd> span() const { return span_; }

private:
  std::array<pollfd, 128> local_;
  std::span<pollfd> span_;
};

// Whether a wait on `fd` concerns the rules.
bool is_covered_in_poll(int fd);

// Whether a stopped scope can end a wait on `fd` by reporting an error there, which the program's
// next call on it will then confirm.
bool can_show_stop(int fd);

// Returns how many fds are ready, or -errno.
int governed_poll(const char *call, std::span<pollfd> fds, Duration timeout, const sigset_t *mask);

// A timeout as a duration: kForever for null, and negative if the kernel would refuse it.
Duration to_duration(const timespec *timeout);
constexpr Duration to_duration(int milliseconds) {
  return milliseconds < 0 ? kForever : milliseconds * time::kMillisecond;
}

} // namespace curfew::preload
