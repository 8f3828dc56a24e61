#include "telemetry/registry.h"

#include "kernel/fork.h"
#include "telemetry/probe.h"
#include "time/clock.h"

#include <bit>
#include <pthread.h>

namespace curfew::telemetry {
namespace {

constexpr time::Duration kLongestExit = time::kSecond;

constinit std::array<Sink, CURFEW_SINKS_MAX> sinks;
constinit kernel::Atomic<curfew_sink> last_handle{0};

// For each sort of event, a bit for each of `sinks` that wants it.
constinit std::array<kernel::Atomic<uint32_t>, kSorts> takers{};
constinit kernel::Lock takers_lock; // held to change them; taken before a sink's lock

constinit thread_local int thread_id = 0;

// Called after every opening and closing, so the last call sees them all.
void publish_takers() {
  const kernel::Guard guard(takers_lock);
  uint16_t any = 0;
  for (const Sort sort : {kStart, kSuccess, kProblem}) {
    uint32_t places = 0;
    for (size_t place = 0; place < sinks.size(); ++place) {
      places |= sinks[place].wants(sort) ? 1U << place : 0;
    }
    takers[sort].store(places);
    any |= places != 0 ? 1 : 0;
  }
  __atomic_store_n(&curfew_watchers.count.sinks, any, __ATOMIC_SEQ_CST);
}

void announce_change() {
  publish_takers();
  if (const auto tell = after_change_of_sinks.load()) {
    tell();
  }
}

time::Deadline real_limit(time::Duration limit) { return time::real_now() + limit; }

void before_fork() {
  takers_lock.lock();
  std::ranges::for_each(sinks, &Sink::before_fork);
}

void after_fork_in_parent() {
  std::ranges::for_each(sinks, &Sink::after_fork_in_parent);
  takers_lock.unlock();
}

void after_fork_in_child() {
  thread_id = 0;
  std::ranges::for_each(sinks, &Sink::after_fork_in_child);
  takers_lock.unlock();
  if (active()) {
    publish_takers(); // another thread may have been about to
  }
}

[[gnu::constructor(kernel::kForkLeaves)]] void register_fork_handlers() {
  pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

// With a priority, so that in a static program it follows the program's own destructors.
[[gnu::destructor(kernel::kForkLeaves)]] void flush_logs_at_exit() { flush_logs(); }

} // namespace

// A signal handler that calls exit may have interrupted this thread while it held a sink's lock.
void flush_logs() {
  if (!any_sink_wants(kProblem) || in_sinks) {
    return;
  }
  const time::Deadline limit = real_limit(kLongestExit);
  for (Sink &sink : sinks) {
    sink.flush_at_exit(limit);
  }
}

curfew_sink add_sink(NewConsumer consumer) {
  if (!consumer) {
    return consumer.error();
  }
  const curfew_sink handle = last_handle.fetch_add(1) + 1;
  for (Sink &sink : sinks) {
    if (sink.try_open(handle, *consumer)) {
      announce_change();
      return handle;
    }
  }
  return -ENOSPC;
}

kernel::Result<Sink *> find_sink(curfew_sink handle) {
  if (handle <= 0 || handle > last_handle.load()) {
    return kernel::Error{-EINVAL};
  }
  auto *sink = std::ranges::find(sinks, handle, &Sink::handle);
  if (sink == sinks.end()) {
    return kernel::Error{-ESTALE};
  }
  return sink;
}

int flush_sink(curfew_sink handle, time::Duration limit) {
  const time::Deadline until = real_limit(limit);
  if (handle != 0) {
    auto sink = find_sink(handle);
    return sink ? (*sink)->flush(handle, until) : sink.error();
  }
  int result = 0;
  for (Sink &sink : sinks) {
    const curfew_sink open = sink.handle();
    const int error = open != 0 ? sink.flush(open, until) : 0;
    result = error == 0 || error == -ESTALE ? result : error;
  }
  return result;
}

int remove_sink(curfew_sink handle, time::Duration limit) {
  auto sink = find_sink(handle);
  if (!sink) {
    return sink.error();
  }
  if (!(*sink)->close(handle)) {
    return -ESTALE;
  }
  announce_change();
  return (*sink)->drain(real_limit(limit));
}

bool any_sink_wants(Sort sort) { return takers[sort].load() != 0; }

void offer_to_sinks(Entry &entry) {
  if (in_sinks) {
    return;
  }
  const int callers_errno = errno;
  in_sinks = true;
  if (spans_are_read()) {
    place_in_trace(entry);
  }
  uint32_t places = takers[entry.sort()].load();
  if (places != 0) {
    thread_id = thread_id != 0 ? thread_id : kernel::sys_int(SYS_gettid);
    entry.event.time = time::read_clock(CLOCK_REALTIME);
    entry.event.thread = entry.event.thread != 0 ? entry.event.thread : thread_id;
  }
  for (; places != 0; places &= places - 1) {
    sinks[static_cast<size_t>(std::countr_zero(places))].offer(entry);
  }
  in_sinks = false;
  errno = callers_errno;
}

} // namespace curfew::telemetry
