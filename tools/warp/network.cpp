#include "network.h"

namespace curfew::warp {
namespace {

std::optional<TcpSocket> find_connected(const Route &route) {
  const std::optional<TcpSocket> found = find_tcp_socket(route);
  return found && !found->is_listener ? found : std::nullopt;
}

void note_counts(Connection &connection, const tcp_info &info, Instant now) {
  const auto note = [&](Connection::Count &count, uint64_t bytes) {
    if (count.since == 0 || count.bytes != bytes) {
      count.since = now;
      count.bytes = bytes;
    }
  };
  note(connection.received, info.tcpi_bytes_received);
  note(connection.acknowledged, info.tcpi_bytes_acked);
}

} // namespace

bool Network::peer_is_in_tree(const Route &route) {
  Route back = route.reversed();
  std::optional<TcpSocket> peer = find_connected(back);
  if (peer && peer->inode == 0) {
    back.remote.port = 0; // it belongs to its listener until it is accepted
    peer = find_tcp_socket(back);
  }
  return peer && holders_.tree_holds({FarEnd::Kind::kSocket, peer->inode});
}

bool Network::is_sending(const TcpSocket &socket, const Route &route) {
  if (Connection *known = region_.connections.find(socket.inode)) {
    note_counts(*known, socket.info, region_.clock.now());
  }
  if (socket.info.tcpi_notsent_bytes == 0) {
    return false;
  }
  if (socket.info.tcpi_unacked > 0) {
    return socket.info.tcpi_retransmits == 0; // a peer that needs one may never answer
  }
  // The peer's window is full, and only the peer can open it.
  return socket.inode != 0 && !peer_is_in_tree(route);
}

bool Network::is_sending(Connection &connection) {
  uint64_t inode = connection.inode;
  const Route route = connection.route;
  const std::optional<TcpSocket> own = find_connected(route);
  // What one end sends or takes changes the other, though that makes no call.
  const std::optional<TcpSocket> peer = find_connected(route.reversed());
  const bool peer_is_known = peer && region_.connections.find(peer->inode) != nullptr;
  const bool own_is_sending = own && is_sending(*own, route);
  if ((peer_is_known && is_sending(*peer, route.reversed())) || own_is_sending) {
    region_.connections.mark_used(connection);
    return true;
  }
  if (!own || own->inode != inode) {
    connection.inode.compare_exchange_strong(inode, 0);
  }
  return false;
}

bool Network::has_data_on_its_way(bool any_may_have_been_used) {
  if (!region_.has_tcp) {
    return false;
  }
  Connections &connections = region_.connections;
  if (any_may_have_been_used) {
    connections.for_each([&](const Connection &connection) { connections.mark_used(connection); });
  }
  bool found = false;
  connections.for_each_used([&](Connection &connection) { found |= is_sending(connection); });
  return found;
}

} // namespace curfew::warp
