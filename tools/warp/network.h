// Data that TCP has taken from the tree and has yet to pass on.
#pragma once

#include "diagnostics.h"
#include "holders.h"
#include "preload/warp/region.h"

namespace curfew::warp {

class Network {
public:
  Network(Region &region, const Tree &tree) : region_(region), holders_(tree) {}

  // Whether a connection has data that waits for an acknowledgement, or for a peer outside the tree
  // to make room. Nagle's algorithm and a delayed ACK hold a small write back for 40 ms, with both
  // ends asleep. It asks about the connections that have been used, or about all if any may have
  // been, and brings their counts up to date.
  bool has_data_on_its_way(bool any_may_have_been_used);

private:
  bool is_sending(Connection &connection);
  bool is_sending(const TcpSocket &socket, const Route &route);
  bool peer_is_in_tree(const Route &route);

  Region &region_;
  Holders holders_;
};

} // namespace curfew::warp
