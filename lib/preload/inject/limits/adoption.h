// Deciding which sockets the rules cover, and on what terms.
#pragma once

#include "kernel/result.h"
#include "preload/inject/limits/descriptors.h"

namespace curfew::preload {

// A record, or null for an fd that is left alone. After an error the hooked call should fail, since
// it would wait with no limit; the next one tries again.
using Adopted = kernel::Result<Connection *>;

[[gnu::cold]] Adopted adopt(int fd);

// The record of a socket that the rules cover, or that has yet to connect. Otherwise null.
inline Adopted connection_of(int fd) {
  return slot_of(fd) == kUnknown ? adopt(fd) : known_connection(fd);
}

// Whether `fd` is still the socket that the record was made for. If it was closed out of the
// shim's sight, the table forgets it.
bool still_refers(int fd, const Connection &connection);

// For a fresh record, whose socket may have connected by some other call. Null if it is uncovered.
Adopted adopt_if_connected(int fd, Connection &connection);

// For a socket that is about to connect to `to`. A connect under way keeps its clock.
Adopted adopt_connecting(int fd, const rules::Address &to, Deadline now);

void adopt_accepted(int fd);

} // namespace curfew::preload
