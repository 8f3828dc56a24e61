// Telling from a connection's counts alone whether the program has asked something.
#pragma once

#include "tcp_state.h"

namespace curfew::inject {

// Whether the last thing to happen between the two looks was a send that wants an answer. Where it
// may have been one of TLS's or HTTP/2's own, which want none, it says no.
bool ends_in_question(const TcpState &before, const TcpState &now);

// One kind of question can be made sure of only with the socket in hand.
bool confirms_question(int fd, const TcpState &state);

} // namespace curfew::inject
