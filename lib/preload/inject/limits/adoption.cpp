#include "preload/inject/limits/adoption.h"

#include "preload/hook/reentry.h"
#include "preload/inject/limits/names.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/log.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

namespace curfew::preload {
namespace {

using rules::Address;

// Returns a record for a stream socket that isn't listening, with no terms yet if it is new.
Adopted examine(int fd) {
  const Identity identity = identify_socket(fd);
  const int type = identity.inode != 0 ? socket_option(fd, SO_TYPE) : 0;
  const int family = type == SOCK_STREAM ? socket_option(fd, SO_DOMAIN) : AF_UNSPEC;
  const bool covered = family == AF_INET || family == AF_INET6 || family == AF_UNIX;
  const int listening = covered ? socket_option(fd, SO_ACCEPTCONN) : 0;
  // A socket's file that was opened with O_PATH gives EBADF.
  if (const int error = std::min({identity.error, type, family, listening});
      error < 0 && error != -EBADF) {
    return kernel::Error{error};
  }
  if (!covered || listening != 0 || identity.stamp.left) {
    mark(fd, kPlain);
    return nullptr;
  }
  Connection *shared = identity.stamp.present ? share_connection(fd, identity.inode) : nullptr;
  Connection *record =
      shared != nullptr ? shared : add_connection(fd, identity.inode, family != AF_UNIX);
  if (record == nullptr && slot_of(fd) == kUnknown) {
    return kernel::Error{-ENOMEM};
  }
  return record;
}

// `to` is the address that the client connected to, whichever end this is.
Connection *apply_rules(int fd, Connection &connection, const Address &to, const Stamp &stamp,
                        Phase phase) {
  const bool observing = config.settings->observe;
  const rules::Terms terms =
      observing ? rules::Terms{} : config.settings->terms_for(to, stamp.name);
  // Even if no rule is for it, so that the watcher needn't guess its host's name.
  if (!stamp.present) {
    stamp_socket(fd, connection.inode, stamp);
  }
  if (!observing && !terms.bind_connections()) {
    mark(fd, kPlain);
    return nullptr;
  }
  connection.clear();
  connection.accepted = stamp.accepted;
  connection.name = stamp.name;
  connection.forks = fork_count() - (stamp.made_here && !stamp.present ? 0 : 1);
  connection.begin(terms, stamp.born);
  if (observing) {
    observe(connection, to, !stamp.present);
    connection.follows_dialogue = !stamp.accepted;
  }
  connection.phase.store(phase);
  return &connection;
}

} // namespace

Adopted adopt(int fd) {
  const hook::KeepErrno keep;
  if (!started()) {
    return nullptr;
  }
  if (!config.tracks_sockets) {
    std::atomic_ref(slots[fd]).store(kPlain);
    return nullptr;
  }
  Adopted adopted = owns_memory() ? examine(fd) : nullptr;
  if (*adopted != nullptr) {
    adopted = adopt_if_connected(fd, **adopted);
  }
  if (!adopted) {
    renew(fd);
  }
  return adopted;
}

bool still_refers(int fd, const Connection &connection) {
  const bool same = identify_socket(fd).may_be(connection.inode);
  if (!same && known_connection(fd) == &connection) {
    renew(fd);
  }
  return same;
}

Adopted adopt_if_connected(int fd, Connection &connection) {
  if (connection.phase.load() != Phase::kFresh) {
    return &connection;
  }
  Identity identity = identify_socket(fd);
  Stamp &stamp = identity.stamp;
  auto found = peer_address(fd);
  if (identity.inode == 0 && identity.error == 0) {
    renew(fd); // it was closed out of the shim's sight
    return nullptr;
  }
  if (const int error = std::min(identity.error, found.error())) {
    return kernel::Error{error};
  }
  const Address &peer = *found;
  if (stamp.expired) {
    connection.phase.store(Phase::kExpired);
    return &connection;
  }
  if (peer.kind == Address::Kind::kOther) {
    return &connection;
  }
  if (!stamp.present) {
    stamp.born = time::now();
    stamp.name = name_of(peer);
    stamp.accepted = peer.is_unnamed();
  }
  auto to = stamp.accepted ? own_address(fd) : peer;
  if (!to) {
    return kernel::Error{to.error()};
  }
  if (to->is_unnamed()) {
    mark(fd, kPlain); // a socketpair
    return nullptr;
  }
  const bool connecting = connection.tcp && !stamp.accepted && tcp_traffic(fd, {}).bytes == 0;
  return apply_rules(fd, connection, *to, stamp, connecting ? Phase::kConnecting : Phase::kOpen);
}

Adopted adopt_connecting(int fd, const Address &to, Deadline now) {
  if (!tracks_sockets() || static_cast<uint32_t>(fd) >= kMostFds || !owns_memory()) {
    return nullptr;
  }
  Connection *connection = known_connection(fd);
  if (connection == nullptr || !still_refers(fd, *connection)) {
    renew(fd);
    Adopted examined = examine(fd);
    if (*examined == nullptr) {
      return examined;
    }
    connection = *examined;
  }
  const Phase phase = connection->phase.load();
  if (phase == Phase::kExpired && connection->reported) {
    reset_socket(fd);
  } else if (phase != Phase::kFresh) {
    return connection;
  }
  return apply_rules(fd, *connection, to, {.born = now, .name = name_of(to), .made_here = true},
                     Phase::kConnecting);
}

void adopt_accepted(int fd) {
  const hook::KeepErrno keep;
  renew(fd);
  if (!tracks_sockets() || slot_of(fd) != kUnknown || !owns_memory()) {
    return;
  }
  Adopted examined = examine(fd);
  auto own = *examined != nullptr ? own_address(fd) : Address{};
  if (const int error = std::min(examined.error(), own.error())) {
    // Failing would lose the client.
    renew(fd);
    warn("an accepted connection may get the wrong limits, or none", error);
  } else if (*examined != nullptr) {
    apply_rules(fd, **examined, *own, {.born = time::now(), .made_here = true, .accepted = true},
                Phase::kOpen);
  }
}

} // namespace curfew::preload
