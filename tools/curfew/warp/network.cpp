#include "network.h"

namespace curfew::warp {
namespace {

// After this many tries, something such as a firewall is taken to be dropping the packets.
constexpr uint8_t kMostRetransmissions = 4;
constexpr uint8_t kMostHandshakes = 7;

std::optional<TcpSocket> find_connected(const Route &route) {
  const std::optional<TcpSocket> found = find_tcp_socket(route);
  return found && found->state != TcpSocket::kListening ? found : std::nullopt;
}

// The one on this machine that takes connections for the route's remote end.
std::optional<TcpSocket> find_listener(const Route &route) {
  Route back = route.reversed();
  back.remote.port = 0;
  return find_tcp_socket(back);
}

bool has_room(const TcpSocket &listener) { return listener.queued <= listener.backlog; }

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

bool is_about_to_connect(const Thread &thread) {
  SocketAddress to{};
  const size_t size = std::min<size_t>(static_cast<socklen_t>(thread.call.args[2]), sizeof to);
  if (thread.call.number != SYS_connect ||
      !read_memory(thread.id, thread.call.args[1], &to, size) ||
      (to.family() != AF_INET && to.family() != AF_INET6)) {
    return false;
  }
  const auto listener = find_listener({to.endpoint(), to.endpoint(), to.interface(), to.family()});
  return listener && has_room(*listener);
}

bool Network::is_in_tree(const TcpSocket &peer, const Route &route) {
  // It belongs to its listener until it is accepted.
  const std::optional<TcpSocket> held = peer.inode != 0 ? peer : find_listener(route);
  return held && open_files_.tree_holds({FarEnd::Kind::kSocket, held->inode});
}

// A listener whose queue is full drops the first packet of a handshake, or the last.
Network::Flow Network::handshake_of(const TcpSocket &client, const std::optional<TcpSocket> &peer,
                                    const Route &route) {
  const bool will_try_again =
      peer ? peer->state == TcpSocket::kSynReceived : client.info.tcpi_unacked > 0;
  const std::optional<TcpSocket> listener =
      will_try_again && client.info.tcpi_retransmits < kMostHandshakes ? find_listener(route)
                                                                       : std::nullopt;
  if (!listener) {
    return Flow::kNone;
  }
  return has_room(*listener) ? Flow::kMoving : Flow::kStalled;
}

Network::Flow Network::flow_from(const TcpSocket &sender, const std::optional<TcpSocket> &peer,
                                 const Route &route) {
  const tcp_info &info = sender.info;
  if (Connection *known = region_.connections.find(sender.inode)) {
    note_counts(*known, info, region_.clock.now());
  }
  const Flow handshake = handshake_of(sender, peer, route);
  if (handshake != Flow::kNone || sender.state == TcpSocket::kSynSent) {
    return handshake;
  }
  // Nagle's algorithm and a delayed ACK hold a small write back for 40 ms.
  const bool has_unsent = info.tcpi_notsent_bytes > 0;
  if (has_unsent && info.tcpi_unacked > 0 && info.tcpi_retransmits == 0) {
    return Flow::kMoving;
  }
  // A reader with nothing to read can do nothing about what is corked, was dropped, or waits for a
  // probe to find the window open.
  if (peer && peer->queued == 0 && info.tcpi_retransmits < kMostRetransmissions) {
    const bool has_lost =
        info.tcpi_unacked > 0 && peer->info.tcpi_state != 0 &&
        info.tcpi_bytes_sent - info.tcpi_bytes_retrans > peer->info.tcpi_bytes_received;
    return has_unsent || has_lost ? Flow::kMoving : Flow::kNone;
  }
  // The peer's window is full, and only the peer can open it.
  const bool is_shut_out = has_unsent && sender.inode != 0 && (peer || info.tcpi_unacked == 0) &&
                           info.tcpi_retransmits < kMostRetransmissions;
  return is_shut_out && !(peer && is_in_tree(*peer, route)) ? Flow::kMoving : Flow::kNone;
}

Network::Flow Network::flow_of(Connection &connection) {
  uint64_t inode = connection.inode;
  const Route route = connection.route;
  const std::optional<TcpSocket> own = find_connected(route);
  const std::optional<TcpSocket> peer = own ? find_connected(route.reversed()) : std::nullopt;
  Flow flow = own ? flow_from(*own, peer, route) : Flow::kNone;
  // What one end takes lets the other send, though that one makes no call, or has been closed.
  if (peer && (peer->inode == 0 || region_.connections.find(peer->inode) != nullptr)) {
    flow = std::max(flow, flow_from(*peer, own, route.reversed()));
  }
  if (flow != Flow::kNone) {
    region_.connections.mark_used(connection);
  } else if (!own || own->inode != inode) {
    connection.inode.compare_exchange_strong(inode, 0);
  }
  return flow;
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
  connections.for_each_used(
      [&](Connection &connection) { found |= flow_of(connection) == Flow::kMoving; });
  return found;
}

} // namespace curfew::warp
