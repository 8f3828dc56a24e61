// What the signaller does for one thread.
#include "core/interrupt/interrupter.h"
#include "core/interrupt/signaller.h"
#include "core/thread.h"
#include "core/verdict.h"

namespace curfew::core {
namespace {

// A caller that retries is answered at once to begin with: some count their retries, as SQLite
// does, and end after hundreds. One that never gives up is slowed down.
constexpr Duration kShortestGap = 50 * time::kMicrosecond;

Duration longest_gap(Duration since_the_stop) {
  return since_the_stop < time::kSecond ? time::kMillisecond : 10 * time::kMillisecond;
}

} // namespace

Deadline Interrupter::next_due() const {
  auto due = effective_deadline(Handle::from(watched_.load()));
  return due && *due > time::now() ? *due : time::kNever;
}

// The handler is looked for each time: without it, the signal would kill the process.
int Interrupter::handled_signal() const {
  const bool strategy = style_.load() == Style::kSignal;
  if (!strategy && !alone_.load()) {
    return kernel::handle_spare_signal(kernel::Calls::kRestart);
  }
  const int signal = strategy ? strategys_signal_.load() : kSignalWhenAlone;
  const kernel::Calls calls = strategy ? kernel::Calls::kInterrupt : kernel::Calls::kRestart;
  return kernel::handle_signal(signal, calls) == 0 ? signal : -1;
}

bool Interrupter::arm(Handle scope, Deadline at, bool repeat) {
  const int signal = handled_signal();
  if (std::exchange(progress_.signal, signal) != signal) {
    delete_timer();
  }
  ever_armed_.store(true);
  if (timer_.load() < 0) {
    auto timer = kernel::SignalTimer::open(signal, kernel::Purpose::kInterrupt, id_);
    timer_.store(timer->release());
  }
  // Either the owner sees the timer as it leaves, or this sees that it has left.
  const int timer = timer_.load();
  if (watched_.load() != scope.value()) {
    delete_timer();
    return false;
  }
  return kernel::SignalTimer::set(timer, time::to_timespec(at.ns), repeat) == 0;
}

// Without /proc every moment is as good as another, and the handler sorts them out.
bool Interrupter::is_worth_signalling() {
  if (thread_->in_own_wait.load()) {
    return false;
  }
  const std::optional<SystemCall> call = call_of_thread(id_);
  progress_.can_see = call.has_value();
  if (!call) {
    seen_.set({});
    return true;
  }
  if (stoppable_call(call->number) == nullptr) {
    return false;
  }
  seen_.set(*call);
  return !would_take_signal(*call, kernel::known_spare_signal(kernel::Calls::kRestart));
}

Deadline Interrupter::look() {
  const Handle scope = Handle::from(watched_.load());
  if (progress_.scope != scope) {
    progress_ = {};
    progress_.scope = scope;
  }
  auto due = effective_deadline(scope);
  if (!due) {
    return time::kNever;
  }
  const Deadline now = time::now();
  return *due > now ? look_before_the_stop(scope, *due, now) : look_after_the_stop(scope);
}

// The kernel is told the deadline a moment ahead, so that the thread wakes at it, and not after
// this one has.
Deadline Interrupter::look_before_the_stop(Handle scope, Deadline due, Deadline now) {
  Progress &progress = progress_;
  if (progress.armed_for != time::kNever && (progress.armed_for != due || time::is_frozen())) {
    delete_timer();
    progress.armed_for = time::kNever;
  }
  const Duration idle = idle_limit_.load();
  Deadline next = time::kNever;
  if (idle != time::kForever) {
    const bool waits_for_us = thread_->in_own_wait.load();
    if (progress.idle.has_run_out(id_, processor_clock_, idle, waits_for_us) &&
        watched_.load() == scope.value()) {
      stop_idle(Handle::from(idle_scope_.load()), now, Caller::kSignalHandler);
      return time::kLongAgo;
    }
    next = progress.idle.next_look();
  }
  if (time::is_frozen() || due.since(now) > signaller::kLead) {
    return time::is_frozen() ? next : std::min(next, due + -signaller::kLead);
  }
  const bool repeat = style_.load() == Style::kSignal;
  if (progress.armed_for != due && (repeat || is_worth_signalling()) && arm(scope, due, repeat)) {
    progress.armed_for = due;
    progress.next = due + 4 * kShortestGap; // time for that signal to be handled
  }
  return progress.armed_for == due ? progress.next : due;
}

Deadline Interrupter::look_after_the_stop(Handle scope) {
  Progress &progress = progress_;
  const Deadline now = time::real_now();
  const bool stopped_early = progress.armed_for != time::kNever && now < progress.armed_for;
  // Passing through a shield deletes the timer, and may go unnoticed here.
  if (now < progress.next && !stopped_early && timer_.load() >= 0) {
    return progress.next;
  }
  progress.armed_for = time::kNever;
  progress.first_signal = std::min(progress.first_signal, now);
  const Duration longest = longest_gap(now.since(progress.first_signal));
  if (style_.load() == Style::kSignal) {
    progress.next = arm(scope, time::kLongAgo, true) ? time::kNever : now + longest;
    return progress.next;
  }
  const bool blocked = is_worth_signalling() && arm(scope, time::kLongAgo, false);
  const bool heard = heard_.exchange(false);
  const bool deaf = std::exchange(progress.signalled, blocked) && !heard; // it blocks the signal
  const bool retrying = answered_.exchange(false) || (blocked && progress.can_see && !deaf);
  const bool briskly = retrying && longest == longest_gap(0);
  progress.pause = briskly ? kShortestGap : std::clamp(2 * progress.pause, kShortestGap, longest);
  progress.next = now + progress.pause;
  return progress.next;
}

} // namespace curfew::core
