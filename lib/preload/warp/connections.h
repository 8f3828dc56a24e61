// The tree's TCP connections, as the shim has met them. The launcher asks the kernel only about
// those that have been used since it last did.
#pragma once

#include "preload/warp/clock.h"

#include <netinet/in.h>

namespace curfew::warp {

// Addresses and ports are in network order.
struct Endpoint {
  std::array<uint32_t, 4> address;
  uint16_t port;
};

union SocketAddress {
  Endpoint endpoint() const;
  uint8_t family() const { return static_cast<uint8_t>(four.sin_family); }
  uint32_t interface() const { return family() == AF_INET6 ? six.sin6_scope_id : 0; }

  sockaddr_in6 six;
  sockaddr_in four;
};

struct Route {
  Route reversed() const { return {remote, local, interface, family}; }

  Endpoint local;
  Endpoint remote;
  uint32_t interface;
  uint8_t family;
};

struct Connection {
  // TCP_INFO says how long ago a socket last had traffic, in real time. So before a jump, the
  // launcher notes when each count was first seen at its present value.
  struct Count {
    std::atomic<uint64_t> bytes;
    std::atomic<Instant> since; // 0 until it has been noted
  };

  static constexpr uint64_t kBeingFilled = UINT64_MAX;

  std::atomic<uint64_t> inode; // 0 if the entry is free
  Route route;
  Count received;
  Count acknowledged;
};

class Connections {
public:
  Connection *find(uint64_t inode);
  // Where there is no room, it takes the place of one that is not in use.
  Connection &add(uint64_t inode, const Route &route);
  void mark_used(const Connection &connection);

  // Each calls `visit(Connection &)`. The first clears the marks.
  template <class Visit> void for_each_used(Visit visit) {
    for (size_t word = 0; word < used_.size(); ++word) {
      visit_marked(word, used_[word] != 0 ? used_[word].exchange(0) : 0, visit);
    }
  }
  template <class Visit> void for_each(Visit visit) {
    for (size_t word = 0; word < filled_.size(); ++word) {
      visit_marked(word, filled_[word], visit);
    }
  }

private:
  static constexpr size_t kCapacity = 16384;
  static constexpr size_t kLongestSearch = 8;
  using Marks = std::array<std::atomic<uint64_t>, kCapacity / 64>;

  template <class Visit> void visit_marked(size_t word, uint64_t marks, Visit &visit) {
    for (; marks != 0; marks &= marks - 1) {
      Connection &entry = entries_[word * 64 + static_cast<size_t>(__builtin_ctzll(marks))];
      if (const uint64_t inode = entry.inode; inode != 0 && inode != Connection::kBeingFilled) {
        visit(entry);
      }
    }
  }
  void mark(Marks &marks, const Connection &connection);
  Connection &place_for(uint64_t inode);

  Marks used_;
  Marks filled_; // so that a visit to all touches only the pages that are in use
  std::array<Connection, kCapacity> entries_;
};

} // namespace curfew::warp
