// What TCP has taken on for the tree and will finish by a timer of its own, which runs on the real
// clock. Until it has, both ends may be asleep.
#pragma once

#include "diagnostics.h"
#include "open_files.h"
#include "thread.h"

namespace curfew::warp {

// Whether the thread is blocked in a connect that will succeed when the kernel tries again: the
// listener's queue was full, and now has room.
bool is_about_to_connect(const Thread &thread);

class Network {
public:
  Network(Region &region, const Tree &tree) : region_(region), open_files_(tree) {}

  // Whether a connection has a handshake or data on its way, or data for a peer outside the tree to
  // make room for. It asks about the connections that have been used, or about all if any may have
  // been, and brings their counts up to date.
  bool has_data_on_its_way(bool any_may_have_been_used);

private:
  // In order of weight. One that is stalled can't go on until a program does something.
  enum class Flow { kNone, kStalled, kMoving };

  Flow flow_of(Connection &connection);
  Flow flow_from(const TcpSocket &sender, const std::optional<TcpSocket> &peer, const Route &route);
  Flow handshake_of(const TcpSocket &client, const std::optional<TcpSocket> &peer,
                    const Route &route);
  bool is_in_tree(const TcpSocket &peer, const Route &route);

  Region &region_;
  OpenFiles open_files_;
};

} // namespace curfew::warp
