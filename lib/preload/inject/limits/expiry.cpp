#include "preload/inject/limits/expiry.h"

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/limits/names.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/log.h"
#include "preload/inject/socket.h"

#include <fcntl.h>

namespace curfew::preload {
namespace {

// The kernel may have seen progress that the hooks haven't: a send buffer draining to a slow peer,
// or another process using the socket. Returns whether there was any traffic to learn from.
bool catch_up_tcp(Connection &connection, int fd, Deadline now) {
  const Traffic traffic = tcp_traffic(fd, now);
  if (traffic.bytes == connection.seen_traffic) {
    return false;
  }
  connection.seen_traffic = traffic.bytes;
  const auto is_after = [](Deadline moved, Deadline start) {
    return moved > start + Traffic::kTick;
  };
  const auto advance = [&](Relaxed<Deadline> &start, Deadline moved) {
    if (is_after(moved, start)) {
      start = std::min(moved + Traffic::kTick, now);
    }
  };
  advance(connection.side[kIn].since, std::max(traffic.received, traffic.delivered));
  advance(connection.side[kOut].since, traffic.delivered);
  if (is_after(traffic.received, connection.asked) &&
      traffic.bytes_received != connection.dialogue.bytes_received()) {
    connection.dialogue.give_up();
    connection.asked = kNever;
  } else if (is_after(traffic.delivered, connection.last_send)) {
    advance(connection.asked, traffic.delivered);
  }
  return true;
}

// A Unix socket polls as writable only when it is nearly empty, however steadily it is read.
bool catch_up_unix(Connection &connection, int fd, Deadline now) {
  const uint64_t backlog = unix_backlog(fd);
  if (backlog == 0 || backlog == connection.seen_traffic) {
    return false;
  }
  connection.seen_traffic = backlog;
  connection.side[kOut].since = now;
  return true;
}

bool is_rate_excused(Connection &connection, int fd, Wants wants, Deadline now) {
  Window &window = connection.window;
  const Traffic traffic = connection.tcp ? tcp_traffic(fd, now) : Traffic{};
  const uint64_t delivered = traffic.bytes - traffic.bytes_received;
  // A send buffer drains unseen, and a Unix socket doesn't count how fast.
  const bool drains =
      connection.tcp ? delivered - window.delivered >= static_cast<uint64_t>(window.quota.get())
                     : !wants[kIn];
  window.delivered = delivered;
  // An epoll watches an idle connection as it does a stalled one.
  const Direction way = wants[kIn] ? kIn : kOut;
  const bool is_idle = connection.side[way].epoll != Side::kNoEpoll && !window.trickles;
  if (!drains && !is_idle && settle_connect(connection, fd, now) &&
      !is_ready(fd, events_for(way))) {
    return false;
  }
  window.restart(is_idle ? kNever : now);
  return true;
}

// Whether the limit hasn't really run out. If so, the record has changed.
bool is_excused(Connection &connection, int fd, rules::Limit limit, Deadline now) {
  if (limit == rules::kTotal) {
    return false;
  }
  const Direction way = limit == rules::kWrite ? kOut : kIn;
  if (connection.phase.load() == Phase::kConnecting) {
    if (settle_connect(connection, fd, now)) {
      // It connected while the program was waiting only to read, so that wait began then.
      Side &in = connection.side[kIn];
      if (connection.tcp && in.since.get() == now) {
        const Deadline opened = tcp_traffic(fd, now).received + Traffic::kTick;
        in.since = std::min(std::max(opened, connection.born.get()), now);
      }
      return true;
    }
    if (limit == rules::kConnect) {
      return false;
    }
  } else if (connection.held_until(way) > now) {
    return false;
  } else if (!is_ready(fd, events_for(way))) {
    return connection.tcp ? catch_up_tcp(connection, fd, now)
                          : way == kOut && catch_up_unix(connection, fd, now);
  }
  // An epoll that always watches for room says nothing until a write finds none.
  const bool standing = way == kOut && connection.phase.load() == Phase::kOpen;
  connection.side[way].since = standing ? kNever : now;
  if (way == kIn) {
    connection.asked = kNever;
  }
  return true;
}

// Less often as it ages, so that thousands of idle connections cost little.
Deadline next_sample(const Connection &connection) {
  const Deadline last = connection.sampled;
  return last + std::clamp(last.since(connection.born) / 16, kSampleEvery, 5 * time::kSecond);
}

void sample_if_waiting(Connection &connection, int fd, Wants wants, Deadline now) {
  if (now >= next_sample(connection)) {
    settle_connect(connection, fd, now);
    if (connection.tcp) {
      catch_up_tcp(connection, fd, now);
    }
    for (const Direction way : kDirections) {
      if (wants[way] && is_ready(fd, events_for(way))) {
        connection.side[way].since = kNever;
        wants[way] = false;
      }
    }
    sample(connection, wants, now);
  }
}

} // namespace

uint32_t delayed_events(const Connection &connection, Deadline now) {
  constexpr uint32_t kIncoming = kReadEvents | POLLRDHUP;
  return (connection.held_until(kIn) > now ? kIncoming : 0) |
         (connection.held_until(kOut) > now ? uint32_t{kWriteEvents} : 0);
}

Deadline next_review(const Connection &connection, Wants wants, Deadline now) {
  Deadline next = connection.due(wants).at;
  if (connection.faulty) {
    for (const Direction way : kDirections) {
      const Deadline held = connection.held_until(way);
      next = held > now ? std::min(next, held) : next;
    }
  }
  const bool sampling = connection.observed && connection.phase.load() != Phase::kFresh;
  return sampling ? next_sample(connection) : next;
}

Deadline review(Connection &connection, int fd, Wants wants, const Caller &caller, Deadline now) {
  if (connection.observed) {
    sample_if_waiting(connection, fd, wants, now);
  }
  for (Due due = connection.due(wants); due.at <= now; due = connection.due(wants)) {
    if (!still_refers(fd, connection)) {
      return kNever;
    }
    if (due.limit == rules::kRate ? !is_rate_excused(connection, fd, wants, now)
                                  : !is_excused(connection, fd, due.limit, now)) {
      expire(connection, fd, caller, due.limit, now, Cause::kLimit);
      return kNever;
    }
  }
  return next_review(connection, wants, now);
}

void expire(Connection &connection, int fd, const Caller &caller, rules::Limit limit, Deadline now,
            Cause cause) {
  // With a copy, no other thread can close the fd and open another between the check and the abort.
  const kernel::UniqueFd copy(std::max(kernel::sys_int(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3), -1));
  const int socket = copy ? copy.get() : fd;
  Identity identity = identify_socket(socket);
  if (!identity.may_be(connection.inode) ||
      connection.phase.exchange(Phase::kExpired) == Phase::kExpired || identity.stamp.expired) {
    return;
  }
  rules::Address address = caller.peer != nullptr ? *caller.peer : *peer_address(socket);
  PeerText peer;
  if (address.is_unnamed()) {
    address = *own_address(socket);
    peer << "a client of ";
  }
  describe_peer(address, connection.name, peer);
  // The line comes first, since the program may exit as soon as another of its threads wakes.
  const bool fault = cause == Cause::kFault;
  report({.call = caller.call,
          .peer = peer.view(),
          .limit = limit,
          .length = fault ? 0 : connection.limit[limit].get(),
          .waited = fault ? 0 : now.since(connection.start_of(limit)),
          .quota = connection.window.quota});
  identity.stamp.expired = true;
  stamp_socket(socket, identity.inode, identity.stamp);
  if (const int error = abort_socket(socket, connection.tcp)) {
    warn("the socket can't be shut down, so a poll on it may not wake", error);
  }
}

bool settle_connect(Connection &connection, int fd, Deadline now) {
  if (connection.phase.load() == Phase::kConnecting && connection.connect_held_until.get() <= now &&
      (connection.tcp ? is_ready(fd, POLLOUT)
                      : peer_address(fd)->kind != rules::Address::Kind::kOther)) {
    connection.connected(now);
  }
  return connection.phase.load() != Phase::kConnecting;
}

bool report_if_expired(Connection &connection, int fd) {
  if (connection.phase.load() != Phase::kExpired || !still_refers(fd, connection)) {
    return false;
  }
  connection.reported = true;
  return true;
}

bool explain_failure(Connection &connection, int fd) {
  if (const Identity identity = identify_socket(fd);
      identity.stamp.expired && identity.inode == connection.inode) {
    connection.phase.store(Phase::kExpired);
  }
  return report_if_expired(connection, fd);
}

} // namespace curfew::preload
