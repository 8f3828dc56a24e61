// Callbacks on a token's stop. An observer belongs to its token's family, whose lock guards
// it and is dropped around its callback.
#pragma once

#include "core/node.h"

#include <pthread.h>

namespace curfew::core {

class ObserverQueue;

struct Observer {
  enum class Phase : uint8_t { kFree, kWaiting, kDue, kRunning };

  Handle handle;
  Phase phase;
  void (*fn)(void *arg, int reason);
  void *arg;
  Node *node; // null if it is running and has itself ended its token
  kernel::ListHook<Observer> sibling;
  kernel::ListHook<Observer> in_queue;
  ObserverQueue *queue; // of the canceller that is to run it
  int64_t timer;
  pthread_t runner;
  Member member;
  bool awaited;
  kernel::FutexWord runs_ended;

  // These outlast a life: the library's thread looks at whatever is in the slot when it gets there.
  Atomic<bool> posted;
  Observer *next_posted;

  Atomic<uint32_t> next_free;
};

class ObserverQueue : public kernel::List<Observer, &Observer::in_queue> {};

// The library's thread and its timers, which belong to a higher layer.
struct ObserverHost {
  // Has that thread call serve_observers. Async-signal-safe.
  void (*wake)();
  // Has that thread call `fn` at `at`, with the handle's bits. Returns a timer or -errno.
  int64_t (*start_timer)(Deadline at, void (*fn)(void *), Handle handle);
  // Called on that thread, perhaps from the timer's own callback. It can't fail.
  void (*move_timer)(int64_t timer, Deadline at);
  void (*stop_timer)(int64_t timer);
  // In a forked child, where a wake() from before will never be served.
  void (*after_fork)();
};

// These take the lock themselves. The first two return what curfew_observe and curfew_unobserve do.
int64_t observe(Handle token, void (*fn)(void *, int), void *arg, const ObserverHost &host);
int unobserve(Handle observer);
void serve_observers();

// Queues a changed node's observers. Async-signal-safe.
void notify_observers(Node &node, ObserverQueue *runner);
void run_observers(FamilyGuard &guard, ObserverQueue &queue);

// The two halves of ending a node.
void drop_waiting_observers(Node &node);
void finish_due_observers(FamilyGuard &guard, Node &node);

// For a forked child.
void forget_observers();

} // namespace curfew::core
