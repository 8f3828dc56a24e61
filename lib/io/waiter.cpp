#include "io/waiter.h"

#include "core/check.h"
#include "kernel/poll.h"
#include "kernel/socket_option.h"

#include <fcntl.h>

namespace curfew::io {
namespace {

// An fd can poll as ready and still give EAGAIN for ever, as a socket with a queued error report
// does. After this many wake-ups in vain, the call slows down instead of spinning.
constexpr int kWakesBeforePausing = 8;
constexpr time::Duration kShortestPause = 50 * time::kMicrosecond;
constexpr time::Duration kLongestPause = 2 * time::kMillisecond;

// Counts the threads that wait on an fd. Waking only one of them costs each a few more system
// calls, which a thread that is alone is spared. A count that is too high does no other harm.
class Crowd {
public:
  explicit Crowd(int fd)
      : count_(counts[static_cast<unsigned>(fd) % std::size(counts)]),
        others_(count_.fetch_add(1)) {}
  ~Crowd() { count_.fetch_sub(1); }
  Crowd(const Crowd &) = delete;
  Crowd &operator=(const Crowd &) = delete;

  bool has_others() const { return others_ != 0; }

private:
  static constinit inline kernel::Atomic<uint32_t> counts[4096]{};

  kernel::Atomic<uint32_t> &count_;
  uint32_t others_;
};

// A reader of a byte stream may leave some for the next, and the kernel wakes them all.
bool hands_out_one_each(int fd) {
  return kernel::socket_option(fd, SO_TYPE) != SOCK_STREAM ||
         kernel::socket_option(fd, SO_ACCEPTCONN) == 1;
}

} // namespace

void Waiter::note_progress() {
  idle_since_ = time::kNever;
  backlog_.forget();
  wakes_ = 0;
  pause_ = 0;
}

int Waiter::check() const { return core::name_blocked_call(curfew_check(), call_); }

int Waiter::wait(core::Wait how) {
  if (idle_since_ == time::kNever) {
    idle_since_ = time::now();
  }
  const auto progressed = [&] {
    const bool moved = backlog_.moved_on(polled_);
    idle_since_ = moved ? time::now() : idle_since_;
    return moved;
  };
  how.progressed = watches_backlog_ ? core::Until(progressed) : core::Until();
  how.idle_since = idle_since_;
  how.call = call_;
  return core::wait(how);
}

int Waiter::wait_ready(time::Deadline limit) {
  polled_.revents = 0;
  if (++wakes_ > kWakesBeforePausing) {
    if (const int error = pause(limit)) {
      return error;
    }
  }
  const Crowd crowd(polled_.fd);
  const bool in_turn = takes_turns_ && crowd.has_others() && hands_out_one_each(polled_.fd);
  const int waited = wait({.fds = {&polled_, 1}, .limit = limit, .one_at_a_time = in_turn});
  if (waited == -EINVAL || waited == -EPERM || waited == -ENOSYS) {
    return pause(limit); // a sandbox has set RLIMIT_NOFILE to 0, or refuses to poll
  }
  // The only thread that was woken must take what woke it, or that would lie there unnoticed.
  if (waited < 0 || (waited == core::kReady && in_turn)) {
    return std::min(waited, 0);
  }
  return check();
}

int Waiter::pause(time::Deadline limit) {
  pause_ = std::clamp(2 * pause_, kShortestPause, kLongestPause);
  return wait({.limit = std::min(time::after(pause_), limit)});
}

int Waiter::run_call(core::Until call, time::Deadline limit) {
  kernel_waited_ = false;
  // Asked before every try, since whoever shares the open file may change it.
  const int flags = kernel::sys_int(SYS_fcntl, polled_.fd, F_GETFL);
  if (flags < 0) {
    return flags;
  }
  if ((flags & O_NONBLOCK) == 0) {
    bool hurried = true;
    const int waited = wait({.limit = limit, .blocking_call = call, .call_was_hurried = &hurried});
    kernel_waited_ = !hurried;
    if (waited != -EOPNOTSUPP) {
      return waited == core::kElapsed ? -EAGAIN : std::min(waited, 0);
    }
    // With no way to end the call, it is made only when it looks as if it won't block.
    if (kernel::poll_now({&polled_, 1}) == 0) {
      return -EAGAIN;
    }
  }
  return call() ? 0 : -EAGAIN;
}

int poll(std::span<pollfd> fds, time::Deadline limit) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  if (const int ready = kernel::poll_now(fds)) {
    return ready;
  }
  kernel::Backlog backlog;
  const auto progressed = [&] { return backlog.moved(fds); };
  const bool writes = std::any_of(fds.begin(), fds.end(), kernel::Backlog::concerns);
  const int waited = core::wait({.fds = fds,
                                 .limit = limit,
                                 .idle_since = fds.empty() ? time::kNever : time::now(),
                                 .progressed = writes ? core::Until(progressed) : core::Until(),
                                 .call = "poll"});
  if (waited != core::kReady) {
    return waited;
  }
  return static_cast<int>(
      std::count_if(fds.begin(), fds.end(), [](const pollfd &fd) { return fd.revents != 0; }));
}

} // namespace curfew::io
