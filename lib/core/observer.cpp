#include "core/observer.h"

#include "core/announce.h"
#include "core/graph.h"
#include "core/thread.h"
#include "telemetry/emit.h"

namespace curfew::core {
namespace {

using Phase = Observer::Phase;

constinit SlotTable<Observer> observers;
constinit Atomic<Observer *> last_posted{nullptr};
constinit Atomic<const ObserverHost *> the_host{nullptr};

Observer *lock_observer(FamilyGuard &guard, Handle handle) {
  Observer *observer = handle.is(HandleKind::kObserver) ? observers.find(handle.index()) : nullptr;
  const bool live = observer != nullptr && guard.lock(observer->member);
  return live && observer->handle == handle ? observer : nullptr;
}

void dequeue(Observer &observer) {
  if (ObserverQueue *queue = std::exchange(observer.queue, nullptr)) {
    queue->remove(observer);
  }
}

// Has the library's thread run it, or move its timer.
void post(Observer &observer) {
  if (observer.posted.exchange(true)) {
    return;
  }
  Observer *earlier = last_posted.load();
  do {
    observer.next_posted = earlier;
  } while (!last_posted.compare_exchange_weak(earlier, &observer));
  if (earlier == nullptr) {
    the_host.load()->wake();
  }
}

// A node's observers form a ring, in the order in which they were added.
void add_to_node(Observer &observer, Node &node) {
  observer.node = &node;
  Observer *first = node.observers != nullptr ? node.observers : &observer;
  Observer *last = node.observers != nullptr ? first->sibling.previous : &observer;
  observer.sibling = {.next = first, .previous = last};
  last->sibling.next = &observer;
  first->sibling.previous = &observer;
  node.observers = first;
}

void remove_from_node(Observer &observer) {
  Node *node = std::exchange(observer.node, nullptr);
  if (node == nullptr) {
    return;
  }
  const auto [next, previous] = observer.sibling;
  previous->sibling.next = next;
  next->sibling.previous = previous;
  if (node->observers == &observer) {
    node->observers = next == &observer ? nullptr : next;
  }
}

// `visit` may remove the observer that it is given.
template <class Visit> void for_each_observer(Node &node, Visit visit) {
  Observer *observer = node.observers;
  const Observer *last = observer != nullptr ? observer->sibling.previous : nullptr;
  while (observer != nullptr) {
    visit(*std::exchange(observer, observer == last ? nullptr : observer->sibling.next));
  }
}

void discard(Observer &observer) {
  dequeue(observer);
  remove_from_node(observer);
  if (observer.timer > 0) {
    the_host.load()->stop_timer(observer.timer);
  }
  if (std::exchange(observer.awaited, false)) {
    observer.runs_ended.fetch_add(1);
    kernel::futex_wake(observer.runs_ended);
  }
  observer.phase = Phase::kFree;
  dismiss(observer.member);
  observers.recycle(observer.handle);
}

// The one failure that the library can see is an observer that tried to block its thread.
void call(const Observer &observer, Handle token, int reason) {
  Thread *thread = current.thread;
  const char *earlier = thread != nullptr ? std::exchange(thread->refused_call, nullptr) : nullptr;
  observer.fn(observer.arg, reason);
  const char *refused = thread != nullptr ? std::exchange(thread->refused_call, earlier) : nullptr;
  if (refused != nullptr && telemetry::active()) {
    telemetry::instant({.kind = CURFEW_EVENT_OBSERVER_FAILED,
                        .parent = token.value(),
                        .outcome = CURFEW_OUTCOME_ERROR,
                        .reason = reason,
                        .error = -EDEADLK,
                        .call = refused});
  }
}

void run(FamilyGuard &guard, Observer &observer) {
  dequeue(observer);
  observer.phase = Phase::kRunning;
  observer.runner = pthread_self();
  const int reason = observer.node->load().reason();
  const Handle token = observer.node->handle;
  guard.unlock();
  call(observer, token, reason);
  guard.lock(observer.member);
  discard(observer);
}

bool runs_here(const Observer &observer) {
  return observer.phase == Phase::kRunning && pthread_equal(observer.runner, pthread_self()) != 0;
}

// Returns with no lock held.
void await_end(FamilyGuard &guard, Observer &running) {
  running.awaited = true;
  const uint32_t seen = running.runs_ended.load();
  guard.unlock();
  kernel::futex_wait(running.runs_ended, seen);
}

void deadline_came(void *handle) {
  FamilyGuard guard;
  Observer *observer = lock_observer(guard, Handle{reinterpret_cast<uint64_t>(handle)});
  if (observer == nullptr || observer->phase != Phase::kWaiting) {
    return;
  }
  graph::expire_if_due(*observer->node);
  if (observer->phase == Phase::kWaiting) {
    the_host.load()->move_timer(observer->timer, observer->node->due());
  } else {
    guard.unlock();
    serve_observers();
  }
}

// If the token has stopped it sets `reason`, and `fn` is left for the caller to run.
int64_t add(Handle token, void (*fn)(void *, int), void *arg, const ObserverHost &host,
            int &reason) {
  if (the_host.load() == nullptr) {
    the_host.store(&host);
  }
  FamilyGuard guard;
  Node *node = graph::share(guard, token);
  if (node == nullptr) {
    return bad_handle(token);
  }
  graph::expire_if_due(*node);
  const auto [observer, index] = observers.acquire();
  if (observer == nullptr) {
    return -ENOMEM;
  }
  const Handle handle =
      Handle::make(HandleKind::kObserver, index, observer->handle.generation()).next();
  observer->handle = handle;
  guard.admit(observer->member); // first, so that a timer that fires at once waits for this lock
  reason = node->load().reason();
  const int64_t timer =
      reason == CURFEW_REASON_NONE ? host.start_timer(node->due(), deadline_came, handle) : 0;
  if (timer <= 0) {
    dismiss(observer->member);
    observers.recycle(handle);
    return timer < 0 ? timer : handle.value();
  }
  observer->timer = timer;
  observer->phase = Phase::kWaiting;
  observer->fn = fn;
  observer->arg = arg;
  add_to_node(*observer, *node);
  return handle.value();
}

} // namespace

int64_t observe(Handle token, void (*fn)(void *, int), void *arg, const ObserverHost &host) {
  int reason = CURFEW_REASON_NONE;
  const int64_t observer = add(token, fn, arg, host, reason);
  if (reason != CURFEW_REASON_NONE) {
    fn(arg, reason);
  }
  return observer;
}

int unobserve(Handle observer) {
  FamilyGuard guard;
  while (Observer *found = lock_observer(guard, observer)) {
    if (found->phase != Phase::kRunning) {
      discard(*found);
      return 0;
    }
    if (runs_here(*found)) {
      return -EALREADY;
    }
    await_end(guard, *found);
  }
  return bad_handle(observer, HandleKind::kObserver);
}

void serve_observers() {
  Observer *first = nullptr;
  for (Observer *next = last_posted.exchange(nullptr); next != nullptr;) {
    Observer &observer = *std::exchange(next, next->next_posted);
    observer.next_posted = std::exchange(first, &observer);
  }
  FamilyGuard guard;
  while (first != nullptr) {
    Observer &observer = *std::exchange(first, first->next_posted);
    observer.posted.store(false);
    if (!guard.lock(observer.member)) {
      continue;
    }
    if (observer.phase == Phase::kWaiting) {
      the_host.load()->move_timer(observer.timer, observer.node->due());
    } else if (observer.phase == Phase::kDue && observer.queue == nullptr) {
      run(guard, observer);
    }
  }
}

void notify_observers(Node &node, ObserverQueue *runner) {
  const bool stopped = node.load().stopped();
  for_each_observer(node, [&](Observer &observer) {
    if (observer.phase != Phase::kWaiting) {
      return;
    }
    observer.phase = stopped ? Phase::kDue : Phase::kWaiting;
    if (stopped && runner != nullptr) {
      observer.queue = runner;
      runner->push_back(observer);
    } else {
      post(observer);
    }
  });
}

void run_observers(FamilyGuard &guard, ObserverQueue &queue) {
  while (Observer *observer = queue.front()) {
    run(guard, *observer);
  }
}

void drop_waiting_observers(Node &node) {
  for_each_observer(node, [](Observer &observer) {
    if (observer.phase == Phase::kWaiting) {
      discard(observer);
    }
  });
}

void finish_due_observers(FamilyGuard &guard, Node &node) {
  while (Observer *observer = node.observers) {
    if (observer->phase == Phase::kDue) {
      run(guard, *observer);
    } else if (runs_here(*observer)) {
      remove_from_node(*observer);
    } else {
      await_end(guard, *observer);
      guard.lock(node.member);
    }
  }
}

void forget_observers() {
  if (const ObserverHost *host = the_host.load()) {
    host->after_fork();
  }
  last_posted.store(nullptr);
  observers.for_each([](Observer &observer) {
    observer.posted.store(false);
    observer.timer = 0; // the parent's
    if (observer.phase != Phase::kFree && !runs_here(observer)) {
      discard(observer);
    }
  });
}

} // namespace curfew::core
