#include "core/interrupt/signaller.h"

#include "core/thread.h"
#include "kernel/fork.h"
#include "kernel/last_thread.h"
#include "kernel/lock.h"
#include "kernel/own_thread.h"

#include <pthread.h>
#include <sys/prctl.h>

namespace curfew::core::signaller {
namespace {

constexpr Duration kLingerWhenUnused = 2 * time::kSecond;

constinit kernel::Lock list_lock;
constinit kernel::List<Interrupter, &Interrupter::hook> interrupters;
constinit Atomic<bool> running{false}; // changed under the lock
constinit kernel::FutexWord calls{0};
// It will look at every thread by then. Never while it is looking, since it may have passed one.
constinit Atomic<Deadline> next_look{time::kNever};
constinit Atomic<Deadline> asked_for{time::kNever};

// This may install a signal's handler, so it runs after the leaves have been unlocked.
void signaller_in_forked_child() {
  running.store(false);
  next_look.store(time::kNever);
  Interrupter *own = current.thread != nullptr ? &current.thread->interrupter : nullptr;
  while (Interrupter *one = interrupters.pop_front()) {
    if (one != own) {
      one->after_fork(false);
    }
  }
  if (own != nullptr) {
    own->after_fork(true);
  }
  list_lock.unlock();
}

[[gnu::constructor(kernel::kForkInterrupts)]] void register_signaller_fork_handlers() {
  pthread_atfork([] { list_lock.lock(); }, [] { list_lock.unlock(); }, signaller_in_forked_child);
}

template <class Visit> void for_each_interrupter(Visit visit) {
  for (Interrupter *one = interrupters.front(); one != nullptr; one = one->hook.next) {
    visit(*one);
  }
}

// A thread that begins to be watched either is seen here, or sees that it must start another.
bool try_to_end() {
  running.store(false);
  bool needed = false;
  for_each_interrupter([&](const Interrupter &one) { needed = needed || one.is_watched(); });
  running.store(needed);
  return !needed;
}

void watch_threads(void * /*unused*/) {
  kernel::sys(SYS_prctl, PR_SET_TIMERSLACK, 1);
  kernel::count_expendable_threads(1);
  const kernel::Guard guard(list_lock);
  uint32_t seen = calls.load() - 1;
  for (Deadline end_at = time::kNever;;) {
    const uint32_t before = std::exchange(seen, calls.load());
    next_look.store(time::kNever);
    Deadline next = time::kNever;
    bool any = false;
    for_each_interrupter([&](Interrupter &one) {
      any = any || one.is_watched();
      next = std::min(next, one.look());
    });
    const Deadline now = time::real_now();
    end_at = any ? time::kNever : std::min(end_at, now + kLingerWhenUnused);
    if (end_at <= now && try_to_end()) {
      break;
    }
    // The scope that woke it may be over already. The next is likely to be alike, and is given no
    // cause to wake it again.
    const Deadline wanted = asked_for.load();
    next = std::min({next, end_at, wanted > now ? wanted : time::kNever});
    next = std::min(next, seen != before ? now + kLingerWhenUnused : time::kNever);
    next_look.store(next);
    list_lock.unlock();
    const timespec until = time::to_timespec(next.ns);
    kernel::futex_wait(calls, seen, next == time::kNever ? nullptr : &until);
    list_lock.lock();
  }
  kernel::count_expendable_threads(-1);
}

} // namespace

void add(Interrupter &interrupter) {
  const kernel::Guard guard(list_lock);
  interrupters.push_back(interrupter);
}

void remove(Interrupter &interrupter) {
  const kernel::Guard guard(list_lock);
  interrupters.remove(interrupter);
}

int look_by(Deadline deadline) {
  if (!running.load()) {
    const kernel::Guard guard(list_lock);
    const int error =
        running.load() ? 0 : kernel::start_own_thread("curfew-signal", watch_threads, nullptr);
    running.store(error == 0);
    return error;
  }
  const Deadline wanted = deadline + -kLead;
  if (wanted < next_look.load() || (time::is_frozen() && wanted != time::kNever)) {
    asked_for.store(wanted);
    wake();
  }
  return 0;
}

void note_leaving() {
  // It has no other reason to look again, and find that it can end.
  if (next_look.load() == time::kNever) {
    wake();
  }
}

void wake() {
  calls.fetch_add(1);
  kernel::futex_wake(calls);
}

Deadline next_due() {
  Deadline earliest = time::kNever;
  if (running.load()) {
    const kernel::Guard guard(list_lock);
    for_each_interrupter(
        [&](const Interrupter &one) { earliest = std::min(earliest, one.next_due()); });
  }
  return earliest;
}

} // namespace curfew::core::signaller
