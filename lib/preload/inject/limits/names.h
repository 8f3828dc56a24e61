// The names under which the program has looked addresses up. A rule for a host matches by these,
// so the shim makes no look-ups of its own. Where two names share an address, the later one wins.
#pragma once

#include "preload/rules/destination.h"

namespace curfew::preload {

void remember_name(const rules::Ip &ip, std::string_view text);

// 0 if the address wasn't looked up.
rules::NameKey name_of(const rules::Address &address);

using PeerText = text::Text<256>;

// Writes the address, after the host name if `name` is still the one remembered for it.
void describe_peer(const rules::Address &address, rules::NameKey name, text::Writer &out);

} // namespace curfew::preload
