#include "preload/inject/limits/descriptors.h"

#include "kernel/syscall.h"
#include "preload/hook/reentry.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

#include <sys/mman.h>

namespace curfew::preload {
namespace {

constinit kernel::Atomic<uint32_t> records;
constinit kernel::Atomic<uint32_t> marked; // one more than the highest fd with a record or an epoll

void raise_to(kernel::Atomic<uint32_t> &count, uint32_t least) {
  for (uint32_t seen = count.load(); seen < least && !count.compare_exchange_weak(seen, least);) {
  }
}

Connection *make_record_at(uint32_t index) {
  if (Connection *record = record_at(index)) {
    return record;
  }
  constexpr size_t kSize = kChunk * sizeof(Connection);
  void *memory = mmap(nullptr, kSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) {
    return nullptr;
  }
  Connection *none = nullptr;
  if (!chunks[index / kChunk].compare_exchange_strong(none, static_cast<Connection *>(memory))) {
    munmap(memory, kSize);
  }
  return record_at(index);
}

bool add_reference(Connection &connection) {
  uint32_t seen = connection.references.load();
  while (seen != 0 && !connection.references.compare_exchange_weak(seen, seen + 1)) {
  }
  return seen != 0;
}

void release(Connection &connection, int fd) {
  uint32_t seen = connection.references.load();
  while (seen > 1 && !connection.references.compare_exchange_weak(seen, seen - 1)) {
  }
  if (seen <= 1) {
    if (connection.observed) {
      sample(connection, {connection.side[kIn].epoll != Side::kNoEpoll, false}, time::now());
    }
    connection.phase.store(Phase::kFresh);
    connection.inode = 0;
    connection.references.store(0);
    return;
  }
  for (int other = 0; connection.fd == fd && other < static_cast<int>(marked.load()); ++other) {
    if (known_connection(other) == &connection) {
      connection.fd = other;
    }
  }
}

void stop_watching(int epoll) {
  for (uint32_t index = 0; index < record_count(); ++index) {
    Connection *connection = record_at(index);
    if (connection == nullptr || connection->references.load() == 0) {
      continue;
    }
    for (Relaxed<int> *watcher : {&connection->side[kIn].epoll, &connection->side[kOut].epoll,
                                  &connection->registration.epoll}) {
      if (*watcher == epoll) {
        *watcher = Side::kNoEpoll;
      }
    }
  }
}

void replace(int fd, uint32_t slot) {
  if (slot > kPlain) {
    raise_to(marked, static_cast<uint32_t>(fd) + 1);
  }
  const uint32_t old = std::atomic_ref(slots[fd]).exchange(slot);
  if (old >= kFirstConnection) {
    release(*record_at(old - kFirstConnection), fd);
  } else if (old >= kEpoll && slot != kEpoll) {
    stop_watching(fd);
  }
}

// Takes over the caller's reference.
Connection *publish(int fd, Connection &connection) {
  raise_to(marked, static_cast<uint32_t>(fd) + 1);
  uint32_t unknown = kUnknown;
  if (!std::atomic_ref(slots[fd]).compare_exchange_strong(unknown,
                                                          kFirstConnection + connection.index)) {
    release(connection, fd);
  }
  return known_connection(fd);
}

} // namespace

// Plain words, since Clang can't initialise this many atomics at compile time.
uint32_t slots[kMostFds];
constinit kernel::Atomic<Connection *> chunks[kMostFds / kChunk];

uint32_t record_count() { return records.load(); }

Connection *add_connection(int fd, uint64_t inode, bool tcp) {
  // The record with the fd's own number is free, unless a duplicate has outlived an earlier fd.
  for (auto index = static_cast<uint32_t>(fd); index < kMostFds; ++index) {
    Connection *connection = make_record_at(index);
    if (connection == nullptr) {
      break;
    }
    if (uint32_t none = 0; connection->references.compare_exchange_strong(none, 1)) {
      raise_to(records, index + 1);
      connection->clear();
      connection->index = index;
      connection->fd = fd;
      connection->inode = inode;
      connection->tcp = tcp;
      connection->side[kIn].epoll = connection->side[kOut].epoll = Side::kNoEpoll;
      connection->registration.epoll = Side::kNoEpoll;
      connection->registration.events = connection->registration.hidden = 0;
      return publish(fd, *connection);
    }
  }
  return nullptr;
}

Connection *share_connection(int fd, uint64_t inode) {
  for (uint32_t index = 0; index < record_count(); ++index) {
    Connection *connection = record_at(index);
    if (connection != nullptr && connection->inode == inode && add_reference(*connection)) {
      return publish(fd, *connection);
    }
  }
  return nullptr;
}

void mark(int fd, Slot slot) {
  if (static_cast<uint32_t>(fd) >= kMostFds) {
    return;
  }
  // Forgetting that an fd is plain loses nothing, so it needs no system call.
  if ((slot == kUnknown && slot_of(fd) <= kPlain) || owns_memory()) {
    replace(fd, slot);
  }
}

void closing(int fd) {
  if (slot_of(fd) > kPlain) {
    mark(fd, kPlain);
  }
}

void closing_range(unsigned first, unsigned last) {
  for (unsigned fd = first; fd <= last && fd < marked.load(); ++fd) {
    closing(static_cast<int>(fd));
  }
}

void duplicated(int from, int to) {
  if (from == to || static_cast<uint32_t>(to) >= kMostFds) {
    return;
  }
  Connection *connection = known_connection(from);
  if (connection != nullptr && owns_memory() && add_reference(*connection)) {
    replace(to, kFirstConnection + connection->index);
  } else {
    renew(to);
  }
}

void leave(Connection &connection) {
  if (Identity identity = identify_socket(connection.fd); identity.inode == connection.inode) {
    if (!identity.stamp.present) {
      identity.stamp.born = time::now();
    }
    identity.stamp.left = true;
    stamp_socket(connection.fd, identity.inode, identity.stamp);
  }
  for (int fd = 0; fd < static_cast<int>(marked.load()); ++fd) {
    if (known_connection(fd) == &connection) {
      mark(fd, kPlain);
    }
  }
}

void leave_all() {
  for (int fd = 0; fd < static_cast<int>(marked.load()); ++fd) {
    if (Connection *connection = known_connection(fd)) {
      leave(*connection);
    }
    closing(fd);
  }
}

void disown_epolls() {
  for (uint32_t fd = 0; fd < marked.load(); ++fd) {
    if (std::atomic_ref(slots[fd]).load() == kEpoll) {
      std::atomic_ref(slots[fd]).store(kInheritedEpoll);
    }
  }
}

} // namespace curfew::preload
