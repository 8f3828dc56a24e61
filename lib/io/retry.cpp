#include "io/retry.h"

#include "kernel/poll.h"

namespace curfew::io {
namespace {

// An fd can poll as ready and still give EAGAIN for ever, as a socket with a queued error report
// does. After this many wake-ups in vain, the call slows down instead of spinning.
constexpr int kWakesBeforePausing = 8;
constexpr time::Duration kShortestPause = 50 * time::kMicrosecond;
constexpr time::Duration kLongestPause = 2 * time::kMillisecond;

} // namespace

time::Deadline Waiter::idle_since() {
  if (idle_since_ == time::kNever) {
    idle_since_ = time::now();
  }
  return idle_since_;
}

int Waiter::wait_ready() {
  if (++wakes_ > kWakesBeforePausing) {
    if (const int error = pause()) {
      return error;
    }
  }
  pollfd polled{.fd = fd_, .events = events_, .revents = 0};
  return std::min(core::wait({.fds = {&polled, 1}, .idle_since = idle_since(), .call = call_}), 0);
}

int Waiter::pause() {
  pause_ = std::clamp(2 * pause_, kShortestPause, kLongestPause);
  return core::wait({.limit = time::after(pause_), .idle_since = idle_since(), .call = call_});
}

ssize_t Waiter::run_on_ring(const kernel::RingOperation &operation) {
  kernel::Ring &ring = *core::current.thread->alarm.ring();
  core::close_gate();
  if (!ring.start(operation)) {
    return -EAGAIN;
  }
  const auto finished = [&] {
    return ring.result() || core::current.thread->alarm.ring() == nullptr;
  };
  const int waited = core::wait(
      {.done = core::Until(finished), .idle_since = idle_since(), .on_alarm = true, .call = call_});
  const int result = ring.cancel();
  if (result != -ECANCELED && result != -EINTR) {
    return result;
  }
  return waited < 0 ? waited : -EINTR;
}

kernel::Ring *available_ring() {
  // The virtual clock can see whether an fd is ready, but not into a ring.
  auto thread = core::this_thread();
  return thread && !time::is_frozen() ? (*thread)->alarm.open_ring((*thread)->parker) : nullptr;
}

int poll(std::span<pollfd> fds, time::Deadline limit) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  if (const int ready = kernel::poll_now(fds)) {
    return ready;
  }
  const time::Deadline idle_since = fds.empty() ? time::kNever : time::now();
  const int waited =
      core::wait({.fds = fds, .limit = limit, .idle_since = idle_since, .call = "poll"});
  if (waited != core::kReady) {
    return waited;
  }
  return static_cast<int>(
      std::count_if(fds.begin(), fds.end(), [](const pollfd &fd) { return fd.revents != 0; }));
}

} // namespace curfew::io
