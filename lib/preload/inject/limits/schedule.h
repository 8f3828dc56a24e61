// When the sockets that the program's epolls are watching next need a review.
//
// One schedule serves every epoll of the process: an expiry wakes the right one by itself.
#pragma once

#include "preload/inject/limits/connection.h"

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#else
inline constexpr char __libc_single_threaded = 0;
#endif

namespace curfew::preload {

// To be called when a connection's next review may have come closer.
void schedule(Connection &connection);
void schedule_all();

// The connections that have clocks at kAtNextWait: a stack of indexes, each plus one. Only a
// process with one thread adds to it, so it needs no locked instruction, just a flag against signal
// handlers.
struct Queue {
  Relaxed<uint32_t> first;
  Relaxed<bool> busy;
};
[[gnu::visibility("hidden")]] extern constinit Queue queue;

// Whether the connection's clocks may be given kAtNextWait. With several threads, the epoll might
// be asleep already.
inline bool can_start_later(const Connection &connection) {
  return __libc_single_threaded != 0 && connection.registration.epoll != Side::kNoEpoll &&
         connection.phase.load() == Phase::kOpen && !connection.observed && !connection.faulty &&
         connection.window.quota == 0 && !queue.busy;
}

// Stands in for schedule after that.
inline void schedule_later(Connection &connection) {
  queue.busy = true;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (!connection.queued) {
    connection.queued = true;
    connection.next_queued = queue.first.get();
    queue.first = connection.index + 1;
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);
  queue.busy = false;
}

void start_queued(Deadline now);

// Reviews the connections that are due, and returns when the next is. Its cost depends on how many
// clocks have started lately, not on how many sockets there are.
Deadline review_due(const char *call, Deadline now);

[[gnu::visibility("hidden")]] extern int64_t schedule_nodes[];

// No review is due before this.
inline Deadline first_review() { return {kNever.ns - std::atomic_ref(schedule_nodes[0]).load()}; }

// The longest that an epoll may sleep unseen, since another thread may start a clock meanwhile.
inline Duration epoll_patience() {
  // The ceiling bounds the lateness of a clock that was running before its socket was registered.
  return !config.tracks_sockets || __libc_single_threaded != 0
             ? kForever
             : std::clamp(config.shortest, 5 * time::kMillisecond, time::kSecond);
}

} // namespace curfew::preload
