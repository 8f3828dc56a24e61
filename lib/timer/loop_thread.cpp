// The thread that drives the library's own loop, for as long as there is something to drive.
#include "core/wait.h"
#include "core/worker.h"
#include "kernel/backoff.h"
#include "kernel/last_thread.h"
#include "timer/loop.h"

#include <sys/prctl.h>

namespace curfew::timer {
namespace {

constexpr Duration kLingerWhenIdle = 2 * time::kSecond;

} // namespace

int Loop::start_serving() {
  kernel::ask_before_exit([] {
    Loop &loop = at(0);
    const kernel::Guard guard(loop.lock);
    return loop.served_ && !loop.dispatching_ && !loop.has_armed({time::kNever.ns - 1}) &&
           loop.errands_.load() == nullptr;
  });
  called_.store(true); // a new thread looks for due timers too
  const auto run = [](void *started) { static_cast<Loop *>(started)->serve(); };
  const int error = core::start_worker("curfew-timer", run, this);
  served_ = error == 0;
  called_.store(served_);
  return error;
}

// Whether any timer is due by then. The stopped ones that it meets leave the wheel, so that no new
// timer can take their place without the lock.
bool Loop::has_armed(Deadline by) {
  return wheel_.any_of([&](Entry entry) {
    Slot &slot = slots.at(entry);
    const State state = slot.lock();
    const bool stopped = state.phase() == State::kSpare;
    const bool due = !stopped && slot.key.deadline <= by;
    if (stopped) {
      wheel_.remove(entry);
    }
    slot.unlock(stopped ? state.in(State::kUnfiled) : state);
    return due;
  });
}

// An errand is posted only for a fiber, or for an observer whose timer is armed, so those are
// looked at first.
bool Loop::try_to_retire() {
  running_own_loop.store(nullptr); // a new fiber either is counted below, or starts a thread
  if (dispatching_ || users_.load() != 0 || has_armed(time::kNever) || errands_.load() != nullptr) {
    running_own_loop.store(this);
    return false;
  }
  served_ = false;
  driven_for_ = time::kNever;
  sleeper_.store(nullptr);
  called_.store(false);
  return true;
}

void Loop::serve() {
  // Attaching fails only while memory is short.
  for (kernel::Backoff backoff; !core::this_thread(); backoff.pause()) {
  }
  kernel::sys(SYS_prctl, PR_SET_TIMERSLACK, 1);
  sleeper_.store(&core::current.thread->parker);
  // Stopping a timer tells nobody, so the thread looks once after each spell of work.
  for (bool lingered = false;;) {
    answering_.store(true);
    called_.store(false);
    // While the virtual clock is taking a step, it has the loop, and wakes this thread if need be.
    const int ran = dispatch();
    lock.lock();
    const Deadline next = ran != -EBUSY ? driven_for_ : time::kNever;
    answering_.store(next == time::kLongAgo);
    const bool idle = lingered && ran == 0 && next != time::kLongAgo;
    const bool retired = idle && try_to_retire();
    lock.unlock();
    if (retired) {
      return;
    }
    const Deadline look_at = idle ? time::kNever : time::real_now() + kLingerWhenIdle;
    const auto wanted = [&] { return called_.load(); };
    const int waited = core::wait(
        {.done = core::Until(wanted), .limit = std::min(next, look_at), .housekeeping = true});
    lingered = waited == core::kElapsed && look_at < next;
  }
}

} // namespace curfew::timer
