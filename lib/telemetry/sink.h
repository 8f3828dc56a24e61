// A place for one sink: its queue, its thread and its counts. Places are never freed, so any thread
// may lock one at any time, and then finds out from the handle whose it is.
//
// The lock is held only to copy an entry or move an index, never around a callback or a write: the
// thread works on entries where they lie, and only then gives their room back.
#pragma once

#include "kernel/lock.h"
#include "telemetry/consumer.h"
#include "time/deadline.h"

namespace curfew::telemetry {

// Set while this thread is handing out an event or running a sink, so that it causes no more.
inline constinit thread_local bool in_sinks = false;

// Every limit here is on the real monotonic clock. The results are those of <curfew/telemetry.h>.
class Sink {
public:
  // Takes the consumer, unless this place is in use.
  bool try_open(curfew_sink handle, kernel::Box<Consumer> &consumer);
  // The handle of the sink that is taking events here, or 0.
  curfew_sink handle() const { return handle_.load(); }

  bool wants(Sort sort);
  void offer(const Entry &entry);

  int take(curfew_sink handle, curfew_event &out);
  int count(curfew_sink handle, curfew_sink_counts &out);
  int flush(curfew_sink handle, time::Deadline limit);
  // Waits for a log for as long as it keeps moving, within `limit`.
  void flush_at_exit(time::Deadline limit);

  // Stops it taking events. The one caller that gets true goes on to `drain`.
  bool close(curfew_sink handle);
  int drain(time::Deadline limit);

  void before_fork() { lock_.lock(); }
  void after_fork_in_parent() { lock_.unlock(); }
  void after_fork_in_child();

private:
  enum class Worker { kNone, kBusy, kNapping, kAsleep };

  static void run(void *self);

  // These are called with the lock held, and may drop it for a while.
  void work();
  void deliver_some();
  void call_inline(const curfew_event &event);
  int rouse();
  void let_go();
  template <class Done> bool wait_until(time::Deadline limit, Done done);
  uint64_t queued() const { return tail_ - head_; }

  kernel::Lock lock_;
  kernel::Atomic<curfew_sink> handle_{0}; // changed under the lock
  kernel::Atomic<bool> given_up_{false};  // likewise: what is still queued is to be dropped
  Consumer *consumer_ = nullptr;          // owned; null once it is being destroyed
  bool in_use_ = false;
  unsigned holders_ = 0; // the handle, the thread, and inline calls under way
  uint64_t lives_ = 0;   // sinks that have ended here
  Worker worker_ = Worker::kNone;
  uint64_t head_ = 0;
  uint64_t tail_ = 0;
  curfew_sink_counts counts_{};
  kernel::Condition work_;
  kernel::Condition progress_;
};

} // namespace curfew::telemetry
