#include "preload/warp/connections.h"

#include <cstring>

namespace curfew::warp {

Endpoint SocketAddress::endpoint() const {
  if (family() == AF_INET) {
    return {{four.sin_addr.s_addr}, four.sin_port};
  }
  Endpoint found{{}, six.sin6_port};
  std::memcpy(found.address.data(), &six.sin6_addr, sizeof found.address);
  return found;
}

Connection *Connections::find(uint64_t inode) {
  for (size_t step = 0; inode != 0 && step < kLongestSearch; ++step) {
    if (Connection &entry = entries_[(inode + step) % kCapacity]; entry.inode == inode) {
      return &entry;
    }
  }
  return nullptr;
}

Connection &Connections::place_for(uint64_t inode) {
  for (const bool evicts : {false, true}) {
    for (size_t step = 0; step < kLongestSearch; ++step) {
      const size_t index = (inode + step) % kCapacity;
      uint64_t seen = entries_[index].inode;
      const bool is_used = (used_[index / 64] >> index % 64 & 1) != 0;
      if ((seen == 0 || (evicts && !is_used && seen != Connection::kBeingFilled)) &&
          entries_[index].inode.compare_exchange_strong(seen, Connection::kBeingFilled)) {
        return entries_[index];
      }
    }
  }
  Connection &entry = entries_[inode % kCapacity];
  entry.inode = Connection::kBeingFilled;
  return entry;
}

Connection &Connections::add(uint64_t inode, const Route &route) {
  Connection *known = find(inode);
  Connection &entry = known != nullptr ? *known : place_for(inode);
  entry.route = route;
  if (known == nullptr) {
    entry.received.since = entry.acknowledged.since = 0;
    entry.inode = inode;
    mark(filled_, entry);
  }
  return entry;
}

void Connections::mark(Marks &marks, const Connection &connection) {
  const auto index = static_cast<size_t>(&connection - entries_.data());
  const uint64_t bit = uint64_t{1} << index % 64;
  if ((marks[index / 64] & bit) == 0) {
    marks[index / 64] |= bit;
  }
}

void Connections::mark_used(const Connection &connection) { mark(used_, connection); }

} // namespace curfew::warp
