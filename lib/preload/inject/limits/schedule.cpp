// A tree with a leaf for each record. Each node holds a time before which nothing below it is due.
//
// Bringing a review forward lowers a leaf and the nodes above it. Progress only postpones a review,
// so it leaves the tree alone, and the nodes that have become too early are put right in batches.
#include "preload/inject/limits/schedule.h"

#include "preload/inject/limits/descriptors.h"
#include "preload/inject/limits/expiry.h"
#include "preload/inject/limits/faults.h"

namespace curfew::preload {
namespace {

constexpr uint32_t kFanOut = 16;
constexpr uint32_t kFirstLeaf = (kMostFds - 1) / (kFanOut - 1);

constinit Relaxed<Deadline> next_batch;

int64_t to_distance(Deadline at) { return kNever.ns - std::max<int64_t>(at.ns, 0); }
Deadline bound_of(uint32_t node) {
  return {kNever.ns - std::atomic_ref(schedule_nodes[node]).load()};
}

// Returns false if the node was that early already.
bool lower(uint32_t node, Deadline at) {
  const int64_t distance = to_distance(at);
  int64_t seen = std::atomic_ref(schedule_nodes[node]).load();
  while (seen < distance &&
         !std::atomic_ref(schedule_nodes[node]).compare_exchange_weak(seen, distance)) {
  }
  return seen < distance;
}

// Whoever changes a clock and whoever sweeps both come through here, the one before looking at the
// leaf and the other after storing to it. So at least one of them sees the other's change.
void meet(Connection &connection) {
  if (__libc_single_threaded == 0) {
    connection.changes.fetch_add(1);
  }
}

struct Sweep {
  const char *call;
  Deadline now;
  Deadline horizon; // nodes up to this time are put right

  Deadline visit(uint32_t node) const {
    const Deadline bound = bound_of(node);
    return bound > horizon ? bound : node >= kFirstLeaf ? visit_leaf(node) : visit_branch(node);
  }

  Deadline visit_branch(uint32_t node) const {
    const uint32_t first = node * kFanOut + 1;
    Deadline earliest = kNever;
    for (uint32_t child = first; child < first + kFanOut; ++child) {
      earliest = std::min(earliest, visit(child));
    }
    std::atomic_ref(schedule_nodes[node]).store(to_distance(earliest));
    // A child may have been lowered meanwhile, by a thread that found this node early enough.
    for (uint32_t child = first; child < first + kFanOut; ++child) {
      earliest = std::min(earliest, bound_of(child));
    }
    lower(node, earliest);
    return earliest;
  }

  Deadline visit_leaf(uint32_t node) const {
    Connection &connection = *record_at(node - kFirstLeaf);
    std::atomic_ref(schedule_nodes[node]).store(to_distance(kNever));
    meet(connection);
    const Wants wants = {slot_of(connection.side[kIn].epoll) == kEpoll,
                         slot_of(connection.side[kOut].epoll) == kEpoll};
    if (connection.phase.load() != Phase::kFresh &&
        (wants[kIn] || wants[kOut] || slot_of(connection.registration.epoll) == kEpoll)) {
      lower(node, review(connection, connection.fd, wants, {call}, now));
      if (connection.faulty) {
        hide_delayed_events(connection, now);
      }
    }
    return bound_of(node);
  }
};

} // namespace

// Each time is kept as its distance from never, so that the tree starts out as zeros.
int64_t schedule_nodes[kFirstLeaf + kMostFds];

void schedule(Connection &connection) {
  meet(connection);
  const Wants wants = {connection.side[kIn].epoll != Side::kNoEpoll,
                       connection.side[kOut].epoll != Side::kNoEpoll};
  if (!wants[kIn] && !wants[kOut] && connection.registration.epoll == Side::kNoEpoll) {
    return;
  }
  // A delay that has ended still needs the review that restores its events.
  const Deadline at =
      next_review(connection, wants, connection.registration.hidden != 0 ? time::kLongAgo : kNever);
  for (uint32_t node = kFirstLeaf + connection.index; lower(node, at) && node != 0;) {
    node = (node - 1) / kFanOut;
  }
}

constinit Queue queue;

void start_queued(Deadline now) {
  if (queue.busy) {
    return;
  }
  for (uint32_t next = queue.first.take(); next != 0;) {
    Connection &connection = *record_at(next - 1);
    next = connection.next_queued;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    connection.queued = false;
    connection.start_clocks(now);
    schedule(connection);
  }
}

void schedule_all() {
  for (uint32_t index = 0; index < record_count(); ++index) {
    Connection *connection = record_at(index);
    if (connection != nullptr && connection->references.load() != 0) {
      schedule(*connection);
    }
  }
}

Deadline review_due(const char *call, Deadline now) {
  if (queue.first != 0) {
    start_queued(now);
  }
  if (const Deadline first = bound_of(0); first > now) {
    return first;
  }
  // Looking ahead spares a descent for each node. Doing it every time would visit the connections
  // that really are about to expire again and again.
  const bool batch = now >= next_batch.get();
  if (batch) {
    next_batch = now + std::min(config.shortest, time::kMinute) / 4;
  }
  return Sweep{call, now, batch ? next_batch.get() : now}.visit(0);
}

} // namespace curfew::preload
