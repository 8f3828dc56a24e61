// Data that the kernel has taken from the tree and will pass on by a timer of its own.
#pragma once

#include "preload/warp/region.h"

namespace curfew::warp {

// Whether a TCP socket of the tree has data that waits for an acknowledgement before it can go.
// Nagle's algorithm and a delayed ACK hold a small write back for 40 ms, with both ends asleep.
// It also brings the region's TcpHistory up to date.
bool tcp_data_is_on_its_way(Region &region);

} // namespace curfew::warp
