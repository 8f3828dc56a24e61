#include "core/overdue.h"

#include "core/stack.h"
#include "kernel/fork.h"
#include "kernel/last_thread.h"
#include "kernel/own_thread.h"
#include "telemetry/emit.h"
#include "telemetry/registry.h"

#include <curfew/scope.h>
#include <pthread.h>

namespace curfew::core {
namespace {

// A scope is reported once it is overdue by as much again as its budget, within these bounds.
constexpr Duration kLeastPatience = 250 * time::kMillisecond;
constexpr Duration kMostPatience = time::kSecond;
constexpr Duration kLingerWhenIdle = 2 * time::kSecond;

// The thread naps for kLeastPatience between looks, which is soon enough for any new scope. After a
// whole nap in which none has opened, it dozes until the open ones need it, or another opens.
enum WatchState : uint32_t { kOff, kStirred, kNapping, kDozing };
constinit kernel::FutexWord watch_state{kOff};
constinit Atomic<Deadline> next_try{time::kLongAgo}; // after the thread couldn't be started

// Reads a field that its owner may be writing. The copy counts only if the node's state shows the
// same life before and after, as under a sequence lock.
template <class T> __attribute__((no_sanitize("thread"))) void peek(const T &field, T &copy) {
  constexpr size_t kSize = sizeof(T); // NOLINT(bugprone-sizeof-expression): T may be a pointer
  using Word = std::conditional_t<kSize == sizeof(uint64_t), uint64_t, char>;
  using Aliasing [[gnu::may_alias]] = Word;
  for (size_t index = 0; index < kSize / sizeof(Word); ++index) {
    // Partner: the release that opens a life. It keeps the second look at the state after this.
    reinterpret_cast<Aliasing *>(&copy)[index] =
        __atomic_load_n(reinterpret_cast<const Aliasing *>(&field) + index, __ATOMIC_ACQUIRE);
  }
}

struct Sighting {
  Handle handle;
  Deadline start;
  Deadline due;
  Deadline end; // that, or an earlier stop
  int reason;
  bool inherited;
  bool shield;
  char name[CURFEW_NAME_MAX];
};

bool sight(const Stack &stack, const Node &node, Sighting &seen) {
  const State state = node.load();
  if (!state.has(State::kLive)) {
    return false;
  }
  peek(node.handle, seen.handle);
  peek(node.start, seen.start);
  peek(node.name, seen.name);
  seen.due = node.due();
  seen.end = node.stopped_at.load();
  seen.reason = state.reason();
  if (const Node *parent = node.parent.load()) {
    const Deadline given = parent->due();
    const Deadline stopped = parent->stopped_at.load();
    const int reason = parent->load().reason();
    if (node.parent.load() == parent) {
      seen.due = std::min(seen.due, given);
      seen.end = std::min(seen.end, stopped);
      seen.reason = state.stopped() ? seen.reason : reason;
    }
  }
  seen.end = std::min(seen.end, seen.due);
  seen.inherited = seen.due < node.deadline.load() && seen.end == seen.due;
  seen.shield = node.outer.load() == nullptr;
  return node.owner.load() == &stack && state.is_open(seen.handle) &&
         node.load().is_open(seen.handle);
}

// Calls visit(Sighting) for each open scope, from the outside in.
template <class Visit> void for_each_scope(const Stack &stack, Visit visit) {
  if (stack.listing.thread.load() == 0 && stack.listing.of_thread.load()) {
    return; // left behind by a fork
  }
  const Node *node = stack.base.above.load();
  Sighting seen{};
  for (int depth = 0; depth < CURFEW_DEPTH_MAX && node != nullptr && sight(stack, *node, seen);
       ++depth) {
    visit(seen);
    node = node->above.load();
  }
}

Deadline time_to_report(const Sighting &scope) {
  return std::max(scope.end, scope.start) +
         std::clamp(scope.end.since(scope.start), kLeastPatience, kMostPatience);
}

void report_overdue(const Stack &stack, const Sighting &scope, Deadline now) {
  telemetry::instant(
      {.kind = CURFEW_EVENT_STILL_RUNNING,
       .name = scope.name,
       .parent = scope.handle.value(),
       .reason = scope.reason,
       .flags = CURFEW_EVENT_OVERDUE | (scope.inherited ? uint32_t{CURFEW_EVENT_INHERITED} : 0),
       .budget = scope.due.since(scope.start),
       .elapsed = now.since(scope.start),
       .overrun = now.since(scope.end),
       .deadline = scope.due,
       .thread = stack.listing.thread.load()});
}

// Reports the scopes whose time to be reported lies in (after, now], so each of them once. One that
// merely obeys an outer scope's deadline is left to that scope.
//
// Returns when to look again, or never if no scope is open. Nothing tells of a stop or of a
// deadline that moves, so that is no later than when a scope's age has doubled.
Deadline look(Deadline after, Deadline now) {
  Deadline next = time::kNever;
  for (Stack *stack = first_stack.load(); stack != nullptr; stack = stack->listing.next.load()) {
    Deadline obeyed = time::kNever;
    for_each_scope(*stack, [&](const Sighting &scope) {
      obeyed = scope.shield ? time::kNever : obeyed;
      const Deadline at = scope.end < obeyed ? time_to_report(scope) : time::kNever;
      if (after < at && at <= now) {
        report_overdue(*stack, scope, now);
      }
      next = std::min({next, at > now ? at : time::kNever,
                       now + std::max(now.since(scope.start), kMostPatience)});
      obeyed = std::min(obeyed, scope.end);
    });
  }
  return next;
}

// A virtual clock jumps, so that work would be reported or not by chance. It is left alone.
Deadline look_since(Deadline &last) {
  const Deadline now = time::real_now();
  if (!telemetry::any_sink()) {
    return time::kNever;
  }
  return time::is_frozen() ? now + kMostPatience : look(std::exchange(last, now), now);
}

bool change_state(uint32_t from, uint32_t to) {
  return watch_state.compare_exchange_strong(from, to);
}

void sleep_on(kernel::FutexWord &word, uint32_t value, Deadline end) {
  const timespec until = time::to_timespec(end.ns);
  kernel::futex_wait(word, value, &until);
}

void keep_watch(void * /*unused*/) {
  kernel::count_expendable_threads(1);
  for (Deadline last = time::kLongAgo;;) {
    watch_state.store(kNapping);
    kernel::FutexWord nothing{0};
    sleep_on(nothing, 0, time::real_now() + kLeastPatience);
    const Deadline next = look_since(last);
    if (!change_state(kNapping, kDozing)) {
      continue;
    }
    const Duration linger = telemetry::any_sink() ? kLingerWhenIdle : 0;
    sleep_on(watch_state, kDozing,
             next != time::kNever ? next + -kLeastPatience : time::real_now() + linger);
    if (next == time::kNever && change_state(kDozing, kOff)) {
      break;
    }
  }
  kernel::count_expendable_threads(-1);
}

bool start_watch() {
  const Deadline now = time::real_now();
  if (now < next_try.load()) {
    return false;
  }
  const bool started = kernel::start_own_thread("curfew-overdue", keep_watch, nullptr) == 0;
  next_try.store(started ? time::kLongAgo : now + kMostPatience);
  return started;
}

void stir() {
  const uint32_t before = watch_state.exchange(kStirred);
  const int callers_errno = errno;
  if (before == kDozing) {
    kernel::futex_wake(watch_state);
  } else if (before == kOff && !start_watch()) {
    watch_state.store(kOff);
  }
  errno = callers_errno;
}

// The thread has to hear of the last sink's end too, or it might doze on for hours.
void on_sinks_changed() {
  const Deadline now = time::real_now();
  if (watch_state.load() != kOff || (telemetry::any_sink() && look(now, now) != time::kNever)) {
    stir();
  }
}

[[gnu::constructor(kernel::kForkThreads)]] void prepare_overdue_watch() {
  pthread_atfork(nullptr, nullptr, [] { watch_state.store(kOff); });
  telemetry::after_change_of_sinks.store(on_sinks_changed);
}

} // namespace

void watch_for_overdue() {
  if (watch_state.load() != kStirred && telemetry::any_sink()) {
    stir();
  }
}

} // namespace curfew::core
