// What each fd is. The table is a cache: an fd that isn't in it is examined on first use.
#pragma once

#include "preload/inject/limits/connection.h"

namespace curfew::preload {

// The kernel's default ceiling. Higher fds are left alone.
inline constexpr uint32_t kMostFds = uint32_t{1} << 20;

enum Slot : uint32_t {
  kUnknown,
  kPlain,          // no rule covers it. It stays so after a close, until a socket takes its number
  kIdleEpoll,      // an epoll that has had no covered socket
  kEpoll,          // one that this process uses for them
  kInheritedEpoll, // one that only its parent has used
  kFirstConnection
};

// Records are mapped this many at a time.
inline constexpr uint32_t kChunk = 1024;

[[gnu::visibility("hidden")]] extern uint32_t slots[kMostFds];
[[gnu::visibility("hidden")]] extern constinit kernel::Atomic<Connection *>
    chunks[kMostFds / kChunk];

[[gnu::always_inline]] inline uint32_t slot_of(int fd) {
  // Acquire: pairs with the store or exchange that publishes a record.
  return static_cast<uint32_t>(fd) < kMostFds ? std::atomic_ref(slots[fd]).load(kernel::acquire)
                                              : kPlain;
}

// Null where no record has been made with that index or one near it.
inline Connection *record_at(uint32_t index) {
  Connection *chunk = chunks[index / kChunk].load();
  return chunk != nullptr ? chunk + index % kChunk : nullptr;
}

// The record that the table has for `fd`, or null.
inline Connection *known_connection(int fd) {
  const uint32_t slot = slot_of(fd);
  return slot >= kFirstConnection ? record_at(slot - kFirstConnection) : nullptr;
}

// Gives `fd` a cleared record, unless another thread just has. Null if there is no memory.
Connection *add_connection(int fd, uint64_t inode, bool tcp);
// Gives `fd` the record that another fd has for the same socket, if there is one.
Connection *share_connection(int fd, uint64_t inode);

// These do nothing harmful in a vfork child.
void mark(int fd, Slot slot);
void closing(int fd);
void closing_range(unsigned first, unsigned last);
// The fd is new, and may be a socket.
inline void renew(int fd) {
  if (slot_of(fd) != kUnknown) {
    mark(fd, kUnknown);
  }
}
void duplicated(int from, int to);

// Leaves a socket to the watcher, under every fd that it has here.
void leave(Connection &connection);
void leave_all();

// For a forked child, which must not end its parent's connections by its own stale clocks.
void disown_epolls();

// One more than the highest index of any record.
uint32_t record_count();

} // namespace curfew::preload
