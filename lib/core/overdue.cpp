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
constexpr int kIdleLooks = 8; // after which the thread ends

constinit Atomic<bool> watching{false};
constinit Atomic<Deadline> next_try{time::kLongAgo}; // after the thread couldn't be started

// Reads a field that its owner may be writing. The copy counts only if the node's state shows the
// same life before and after, as under a sequence lock.
template <class T> [[gnu::no_sanitize("thread")]] void peek(const T &field, T &copy) {
  using Word = std::conditional_t<sizeof(T) == sizeof(uint64_t), uint64_t, char>;
  using Aliasing [[gnu::may_alias]] = Word;
  for (size_t index = 0; index < sizeof(T) / sizeof(Word); ++index) {
    // Partner: the release that opens a life. It keeps the second look at the state after this.
    reinterpret_cast<Aliasing *>(&copy)[index] =
        __atomic_load_n(reinterpret_cast<const Aliasing *>(&field) + index, __ATOMIC_ACQUIRE);
  }
}

struct Sighting {
  Handle handle;
  Deadline start;
  Deadline due;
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
  seen.reason = state.reason();
  seen.inherited = seen.due < node.deadline.load();
  seen.shield = node.outer.load() == nullptr;
  return node.owner.load() == &stack && state.is_open(seen.handle) &&
         node.load().is_open(seen.handle);
}

// Calls visit(Sighting) for each open scope, from the outside in.
template <class Visit> void for_each_scope(const Stack &stack, Visit visit) {
  if (stack.listing.thread.load() == 0 && stack.listing.of_thread.load()) {
    return; // left behind by a fork
  }
  Node *node = nullptr;
  peek(stack.base.above, node);
  Sighting seen{};
  for (int depth = 0; depth < CURFEW_DEPTH_MAX && node != nullptr && sight(stack, *node, seen);
       ++depth) {
    visit(seen);
    peek(node->above, node);
  }
}

Deadline time_to_report(const Sighting &scope) {
  return std::max(scope.due, scope.start) +
         std::clamp(scope.due.since(scope.start), kLeastPatience, kMostPatience);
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
       .overrun = now.since(scope.due),
       .deadline = scope.due,
       .thread = stack.listing.thread.load()});
}

// Reports the scopes whose time to be reported lies in (after, now], so each of them once. One that
// merely obeys an outer scope's deadline is left to that scope. Returns whether any scope is open.
bool look(Deadline after, Deadline now) {
  bool any = false;
  for (Stack *stack = first_stack.load(); stack != nullptr; stack = stack->listing.next.load()) {
    Deadline obeyed = time::kNever;
    for_each_scope(*stack, [&](const Sighting &scope) {
      any = true;
      obeyed = scope.shield ? time::kNever : obeyed;
      if (const Deadline at = time_to_report(scope);
          scope.due < obeyed && after < at && at <= now) {
        report_overdue(*stack, scope, now);
      }
      obeyed = std::min(obeyed, scope.due);
    });
  }
  return any;
}

bool any_scope_is_open() { return look(time::kNever, time::kNever); }

void nap() {
  kernel::FutexWord nothing{0};
  const timespec until = time::to_timespec((time::real_now() + kLeastPatience).ns);
  kernel::futex_wait(nothing, 0, &until);
}

// A scope that opens as the thread gives up either is seen by its last look, or starts another.
bool carries_on() {
  watching.store(false);
  nap();
  return telemetry::any_sink() && any_scope_is_open() && !watching.exchange(true);
}

// A virtual clock jumps, so that work would be reported or not by chance. It is left alone.
void keep_watch(void * /*unused*/) {
  kernel::count_expendable_threads(1);
  Deadline last = time::kLongAgo;
  do {
    for (int idle = 0; idle < kIdleLooks && telemetry::any_sink();) {
      nap();
      const Deadline now = time::real_now();
      const bool any =
          time::is_frozen() ? any_scope_is_open() : look(std::exchange(last, now), now);
      idle = any ? 0 : idle + 1;
    }
  } while (carries_on());
  kernel::count_expendable_threads(-1);
}

[[gnu::constructor(kernel::kForkThreads)]] void prepare_overdue_watch() {
  pthread_atfork(nullptr, nullptr, [] { watching.store(false); });
  telemetry::on_new_sink.store([] {
    if (any_scope_is_open()) {
      watch_for_overdue();
    }
  });
}

} // namespace

void watch_for_overdue() {
  if (watching.load() || !telemetry::any_sink() || time::real_now() < next_try.load() ||
      watching.exchange(true)) {
    return;
  }
  const int callers_errno = errno;
  if (kernel::start_own_thread("curfew-overdue", keep_watch, nullptr) != 0) {
    next_try.store(time::real_now() + kMostPatience);
    watching.store(false);
  }
  errno = callers_errno;
}

} // namespace curfew::core
