#include "telemetry/sink.h"

#include "kernel/own_thread.h"
#include "time/clock.h"

namespace curfew::telemetry {
namespace {

// After a batch the thread naps, and is woken only for a queue that is filling, so that a stream of
// events costs its sources no system call. Then it sleeps, and then it ends: a program whose own
// threads have all ended must be able to exit.
constexpr time::Duration kNap = 10 * time::kMillisecond;
constexpr time::Duration kSleep = 2 * time::kSecond;
constexpr time::Duration kStuckAtExit = 250 * time::kMillisecond;
constexpr uint64_t kLargestBatch = 256;

// The sink whose callback this thread is in, or whose thread it is.
constinit thread_local const Sink *running = nullptr;

void wait_on(kernel::Condition &condition, kernel::Lock &lock, time::Deadline limit) {
  const timespec until = time::to_timespec(limit.ns);
  condition.wait(lock, &until);
}

} // namespace

bool Sink::try_open(curfew_sink handle, kernel::Box<Consumer> &consumer) {
  const kernel::Guard guard(lock_);
  if (in_use_) {
    return false;
  }
  in_use_ = true;
  consumer_ = consumer.release();
  holders_ = 1;
  head_ = tail_ = 0;
  counts_ = {};
  given_up_.store(false);
  handle_.store(handle);
  return true;
}

bool Sink::wants(Sort sort) {
  const kernel::Guard guard(lock_);
  return handle() != 0 && consumer_->wants(sort);
}

void Sink::offer(const Entry &entry) {
  const kernel::Guard guard(lock_);
  if (handle() == 0 || !consumer_->wants(entry.sort())) {
    return;
  }
  const size_t capacity = consumer_->capacity;
  if (capacity == 0) {
    call_inline(entry.event);
    return;
  }
  if (queued() < capacity) {
    consumer_->queue.get()[tail_++ % capacity] = entry;
  } else {
    ++counts_.lost;
  }
  if (worker_ != Worker::kNapping || queued() > capacity / 4) {
    rouse();
  }
}

void Sink::call_inline(const curfew_event &event) {
  const Consumer &consumer = *consumer_;
  ++holders_;
  ++counts_.delivered;
  lock_.unlock();
  running = this;
  consumer.call(event);
  running = nullptr;
  lock_.lock();
  let_go();
}

// Gets the thread going. Returns 0, or the error with which it couldn't be started.
int Sink::rouse() {
  if (worker_ == Worker::kBusy || consumer_->is_collector()) {
    return 0;
  }
  if (std::exchange(worker_, Worker::kBusy) != Worker::kNone) {
    work_.notify();
    return 0;
  }
  ++holders_;
  lock_.unlock();
  const int error = kernel::start_own_thread("curfew-sink", run, this);
  lock_.lock();
  if (error != 0) {
    counts_.error = error;
    worker_ = Worker::kNone;
    progress_.notify(); // a flush may be counting on this thread
    let_go();
  }
  return error;
}

void Sink::run(void *self) {
  auto &sink = *static_cast<Sink *>(self);
  in_sinks = true;
  running = &sink;
  const kernel::Guard guard(sink.lock_);
  sink.work();
  sink.worker_ = Worker::kNone;
  running = nullptr;
  sink.let_go();
}

void Sink::work() {
  const auto rest = [&](Worker how, time::Duration length) {
    if (queued() == 0 && handle() != 0) {
      worker_ = how;
      wait_on(work_, lock_, time::real_now() + length);
      worker_ = Worker::kBusy;
    }
  };
  while (queued() != 0 && !given_up_.load()) {
    deliver_some();
    rest(Worker::kNapping, kNap);
    rest(Worker::kAsleep, kSleep);
  }
}

void Sink::deliver_some() {
  Consumer &consumer = *consumer_;
  const size_t first = head_ % consumer.capacity;
  const std::span<const Entry> batch(
      consumer.queue.get() + first, std::min({queued(), consumer.capacity - first, kLargestBatch}));
  lock_.unlock();
  Output::Losses losses;
  if (consumer.log) {
    losses = consumer.log->write(batch);
  } else {
    for (size_t i = 0; i < batch.size() && !given_up_.load(); ++i) {
      consumer.call(batch[i].event);
    }
  }
  lock_.lock();
  // Before the room is given back, so that whoever has flushed finds the losses in the log.
  if (const uint64_t lost = counts_.lost; lost != 0 && consumer.log && losses.error == 0) {
    lock_.unlock();
    consumer.log->own_up(lost);
    lock_.lock();
  }
  head_ += batch.size();
  counts_.delivered += batch.size() - losses.lines;
  counts_.lost += losses.lines;
  counts_.error = losses.error != 0 ? losses.error : counts_.error;
  progress_.notify();
}

// The last holder ends the sink, without the lock.
void Sink::let_go() {
  if (--holders_ != 0) {
    return;
  }
  kernel::Box<Consumer> consumer(std::exchange(consumer_, nullptr));
  lock_.unlock();
  if (consumer->release != nullptr) {
    consumer->release(consumer->argument);
  }
  consumer.reset();
  lock_.lock();
  in_use_ = false;
  ++lives_;
  progress_.notify();
}

template <class Done> bool Sink::wait_until(time::Deadline limit, Done done) {
  while (!done() && time::real_now() < limit) {
    wait_on(progress_, lock_, limit);
  }
  return done();
}

int Sink::take(curfew_sink handle, curfew_event &out) {
  const kernel::Guard guard(lock_);
  if (handle != this->handle()) {
    return -ESTALE;
  }
  if (!consumer_->is_collector()) {
    return -EINVAL;
  }
  if (queued() == 0) {
    return 0;
  }
  out = consumer_->queue.get()[head_++ % consumer_->capacity].event;
  ++counts_.delivered;
  return 1;
}

int Sink::count(curfew_sink handle, curfew_sink_counts &out) {
  const kernel::Guard guard(lock_);
  out = counts_;
  out.queued = queued();
  return handle == this->handle() ? 0 : -ESTALE;
}

int Sink::flush(curfew_sink handle, time::Deadline limit) {
  const kernel::Guard guard(lock_);
  if (handle != this->handle()) {
    return -ESTALE;
  }
  if (queued() == 0 || consumer_->is_collector()) {
    return 0;
  }
  if (running == this) {
    return -EDEADLK;
  }
  const uint64_t goal = tail_;
  const uint64_t life = lives_;
  const auto reached = [&] { return lives_ != life || head_ >= goal; };
  // It goes round again only if another thread's attempt to start the sink's has failed.
  while (!reached() && !given_up_.load() && consumer_ != nullptr) {
    if (const int error = rouse()) {
      return error;
    }
    if (!wait_until(limit, [&] { return reached() || worker_ == Worker::kNone; })) {
      return -ETIMEDOUT;
    }
  }
  return 0;
}

void Sink::flush_at_exit(time::Deadline limit) {
  const kernel::Guard guard(lock_);
  if (handle() == 0 || !consumer_->log || queued() == 0) {
    return;
  }
  const uint64_t goal = tail_;
  for (bool moving = rouse() == 0; moving && head_ < goal;) {
    const uint64_t before = head_;
    moving = wait_until(std::min(limit, time::real_now() + kStuckAtExit),
                        [&] { return head_ != before; });
  }
}

bool Sink::close(curfew_sink handle) {
  const kernel::Guard guard(lock_);
  return handle_.compare_exchange_strong(handle, 0);
}

int Sink::drain(time::Deadline limit) {
  const kernel::Guard guard(lock_);
  const uint64_t life = lives_;
  const int error = queued() != 0 || worker_ != Worker::kNone ? rouse() : 0;
  let_go();
  if (wait_until(running == this ? time::kLongAgo : limit, [&] { return lives_ != life; })) {
    return error;
  }
  given_up_.store(true);
  return -ETIMEDOUT;
}

// The other threads are gone, and what was queued is the parent's to deliver.
void Sink::after_fork_in_child() {
  const kernel::Guard guard(lock_, std::adopt_lock);
  work_.forget_sleepers();
  progress_.forget_sleepers();
  const unsigned open = handle() != 0 ? 1 : 0;
  if (running == this) {
    holders_ = open + 1;
    return;
  }
  holders_ = open;
  in_use_ = open != 0;
  worker_ = Worker::kNone;
  head_ = tail_ = 0;
  counts_ = {};
  if (in_use_ && consumer_->log) {
    consumer_->log->after_fork();
  }
}

} // namespace curfew::telemetry
