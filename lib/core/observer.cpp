#include "core/observer.h"

#include "core/graph.h"
#include "core/thread.h"
#include "kernel/lock.h"
#include "telemetry/emit.h"

namespace curfew::core {
namespace {

using Phase = Observer::Phase;

constinit SlotTable<Observer> observers;
constinit ObserverQueue host_queue;
constinit kernel::Condition one_finished;
constinit const ObserverHost *the_host = nullptr;

Observer *find_observer(Handle handle) {
  Observer *observer = handle.is(HandleKind::kObserver) ? observers.find(handle.index()) : nullptr;
  const bool live = observer != nullptr && observer->handle == handle;
  return live && observer->phase != Phase::kFree ? observer : nullptr;
}

void dequeue(Observer &observer) {
  if (ObserverQueue *queue = std::exchange(observer.queue, nullptr)) {
    queue->remove(observer);
  }
}

void enqueue(Observer &observer, ObserverQueue &queue) {
  dequeue(observer);
  const bool was_empty = queue.empty();
  observer.queue = &queue;
  queue.push_back(observer);
  if (was_empty && &queue == &host_queue) {
    the_host->wake();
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
    the_host->stop_timer(observer.timer);
  }
  observer.phase = Phase::kFree;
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

void run(Observer &observer) {
  dequeue(observer);
  observer.phase = Phase::kRunning;
  observer.runner = pthread_self();
  const int reason = observer.node->load().reason();
  const Handle token = observer.node->handle;
  graph::Lock::unlock();
  call(observer, token, reason);
  graph::Lock::lock();
  discard(observer);
  one_finished.notify();
}

bool runs_here(const Observer &observer) {
  return observer.phase == Phase::kRunning && pthread_equal(observer.runner, pthread_self()) != 0;
}

void await_one() {
  graph::Lock lock;
  one_finished.wait(lock);
}

// If the token has stopped it sets `reason`, and `fn` is left for the caller to run.
int64_t add(Handle token, void (*fn)(void *, int), void *arg, const ObserverHost &host,
            int &reason) {
  const graph::Guard guard;
  the_host = &host;
  Node *node = graph::share(token);
  if (node == nullptr) {
    return bad_handle(token);
  }
  if (!node->load().stopped() && node->due() <= time::now()) {
    graph::expire(*node);
  }
  const auto [observer, index] = observers.acquire();
  if (observer == nullptr) {
    return -ENOMEM;
  }
  const Handle handle =
      Handle::make(HandleKind::kObserver, index, observer->handle.generation()).next();
  observer->handle = handle;
  reason = node->load().reason();
  const int64_t timer = reason == CURFEW_REASON_NONE ? host.start_timer(node->due(), handle) : 0;
  if (timer <= 0) {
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
  const graph::Guard guard;
  while (Observer *found = find_observer(observer)) {
    if (found->phase != Phase::kRunning) {
      discard(*found);
      return 0;
    }
    if (runs_here(*found)) {
      return -EALREADY;
    }
    await_one();
  }
  return bad_handle(observer, HandleKind::kObserver);
}

void serve_observers() {
  const graph::Guard guard;
  run_observers(host_queue);
}

void observer_deadline_came(Handle observer) {
  const graph::Guard guard;
  Observer *found = find_observer(observer);
  if (found == nullptr || found->phase != Phase::kWaiting) {
    return;
  }
  if (found->node->due() <= time::now()) {
    graph::expire(*found->node);
    run_observers(host_queue);
  } else {
    the_host->move_timer(found->timer, found->node->due());
  }
}

void notify_observers(Node &node, ObserverQueue *runner) {
  const bool stopped = node.load().stopped();
  for_each_observer(node, [&](Observer &observer) {
    if (observer.phase == Phase::kWaiting) {
      observer.phase = stopped ? Phase::kDue : Phase::kWaiting;
      enqueue(observer, stopped && runner != nullptr ? *runner : host_queue);
    }
  });
}

void run_observers(ObserverQueue &queue) {
  while (Observer *observer = queue.front()) {
    if (observer->phase == Phase::kDue) {
      run(*observer);
    } else {
      dequeue(*observer);
      the_host->move_timer(observer->timer, observer->node->due());
    }
  }
}

void drop_waiting_observers(Node &node) {
  for_each_observer(node, [](Observer &observer) {
    if (observer.phase == Phase::kWaiting) {
      discard(observer);
    }
  });
}

void finish_due_observers(Node &node) {
  while (Observer *observer = node.observers) {
    if (observer->phase == Phase::kDue) {
      run(*observer);
    } else if (runs_here(*observer)) {
      remove_from_node(*observer);
    } else {
      await_one();
    }
  }
}

void forget_observers() {
  if (the_host != nullptr) {
    the_host->after_fork();
  }
  one_finished.forget_sleepers();
  observers.for_each([](Observer &observer) {
    observer.timer = 0; // the parent's
    if (observer.phase != Phase::kFree && !runs_here(observer)) {
      discard(observer);
    }
  });
}

} // namespace curfew::core
