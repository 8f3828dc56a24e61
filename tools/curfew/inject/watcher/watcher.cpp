#include "watcher.h"

#include "access.h"
#include "inject/log.h"
#include "preload/rules/spelling.h"
#include "proc.h"
#include "question.h"
#include "time/clock.h"

#include <poll.h>
#include <sys/xattr.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

using time::Deadline;
using time::Duration;
using time::kNever;
using Phase = TcpState::Phase;

// How late a limit may be. Most of that passes between looks; the rest is for the looks themselves,
// and for the shim's head start.
Duration tolerance(Duration limit) { return std::max(limit / 10, 50 * time::kMillisecond); }
Duration margin(Duration limit) { return std::max(limit / 100, 25 * time::kMillisecond); }

Duration period_for(const rules::Settings &settings) {
  // The ceiling keeps apart the sends and receipts that tell a question from an acknowledgement.
  const Duration shortest = settings.observe ? 0 : settings.shortest_on_connections();
  const bool has_reply = std::ranges::any_of(settings.rules(), [](const rules::Rule &rule) {
    return rule.terms.length(rules::kReply) != time::kForever;
  });
  return std::min(tolerance(shortest) - margin(shortest), (has_reply ? 1 : 5) * time::kSecond);
}

ProcPath path_of(pid_t pid, int fd) { return ProcPath(pid, "fd/", static_cast<uint64_t>(fd)); }

// A Go server's connections go by the name of its listener, which is MPTCP.
bool may_be_tcp(pid_t pid, int fd) {
  std::array<char, 32> name{};
  return getxattr(path_of(pid, fd).c_str(), "system.sockprotoname", name.data(), name.size() - 1) <
             0 ||
         std::string_view(name.data()).find("TCP") != std::string_view::npos;
}

preload::Stamp stamp_at(pid_t pid, int fd) {
  struct stat status {};
  return stat(path_of(pid, fd).c_str(), &status) == 0 ? preload::identity_from(status).stamp
                                                      : preload::Stamp{};
}

// The fd may have come to mean something else: before the copy, which had better not be made of
// another file then, or after it.
kernel::Result<kernel::UniqueFd> copy_socket(pid_t pid, int fd, uint64_t inode) {
  auto copy = socket_at(pid, fd) == inode ? copy_fd(pid, fd) : kernel::Error{-EBADF};
  if (copy && preload::identify_socket(copy->get()).inode != inode) {
    return kernel::Error{-EBADF};
  }
  return copy;
}

bool is_connection(const std::optional<TcpState> &state) {
  return state && state->phase != Phase::kUnconnected && state->phase != Phase::kListening;
}

// What arrives for a process that waits for it wakes that. These happen while it sleeps.
bool may_change_by_itself(const std::optional<TcpState> &state) {
  return is_connection(state) && (state->phase == Phase::kConnecting || state->undelivered != 0);
}

// Whether the socket is still as it was when the limit was found to have run out.
bool is_confirmed(int fd, const TcpState &then, rules::Limit limit) {
  const auto now = state_of(fd);
  if (!now || now->phase != then.phase) {
    return false;
  }
  switch (limit) {
  case rules::kRead:
    return now->received == then.received && now->written() == then.written();
  case rules::kReply:
    return now->received == then.received && confirms_question(fd, then);
  case rules::kWrite:
    return now->delivered == then.delivered && !preload::is_ready(fd, POLLOUT);
  default:
    return true;
  }
}

} // namespace

Watcher::Watcher(const Tree &tree, const rules::Settings &settings, rules::Waits &waits)
    : settings_(settings), waits_(waits), beside_shim_(tree.has_shim),
      period_(period_for(settings)), processes_(tree), names_(settings) {}

// A list of children can miss one while others come and go, so one empty list isn't enough.
bool Watcher::has_nobody_left() {
  constexpr int kLists = 3;
  for (int list = 0; list < kLists; ++list) {
    if (processes_.refresh().size() != 0) {
      return false;
    }
  }
  return true;
}

void Watcher::Socket::forget_connection() {
  id.reset();
  row.reset();
  clocks = {};
  has_final_terms = false;
}

Watcher::Socket *Watcher::find(uint64_t inode) const {
  Socket *place = std::ranges::lower_bound(sockets_, inode, {}, &Socket::inode);
  return place != sockets_.end() && place->inode == inode ? place : nullptr;
}

void Watcher::warn_of(const Process &process, const char *why) {
  if (!std::exchange(warned_of_process_, true)) {
    LogLine line(process.name.data(), process.pid);
    line << "warning: the watcher can't reach this process, which " << why
         << ": run `curfew inject` as root, or leave it out with --except";
    line.send(settings_);
  }
}

// Nothing is ever cut on the strength of an earlier look.
bool Watcher::needs_reading(const Holder &holder, Deadline now) const {
  const auto is_due = [&](const OpenFiles::Socket &open) {
    const Socket *socket = find(open.inode);
    return socket == nullptr || std::ranges::any_of(rules::kOnConnections, [&](rules::Limit limit) {
             return due(*socket, limit) <= now;
           });
  };
  return !holder.files.is_current() || std::ranges::any_of(holder.files.sockets(), is_due);
}

void Watcher::find_sockets(Deadline now) {
  for (Socket &socket : sockets_) {
    socket.holder = nullptr;
    socket.is_stale = std::exchange(socket.excepted, false) || may_change_by_itself(socket.state);
    socket.waiting = {};
  }
  const List<Holder> earlier(std::move(holders_));
  for (Process &process : processes_.refresh()) {
    Holder *known = std::ranges::lower_bound(earlier, process.pid, {}, &Holder::pid);
    const bool reads =
        known == earlier.end() || known->pid != process.pid || needs_reading(*known, now);
    OpenFiles files = reads ? OpenFiles(process.pid) : std::move(known->files);
    const bool hidden = files.error() == -EACCES;
    const bool excepted =
        (hidden || files.sockets().size() != 0) && is_excepted(process, settings_);
    // For a moment, one that is ending looks the same.
    if (std::exchange(process.was_hidden, hidden) && hidden && !excepted) {
      warn_of(process, "is another user's or hides its memory");
    }
    for (const OpenFiles::Socket &open : files.sockets()) {
      Socket *socket = find(open.inode);
      if (socket == nullptr) {
        socket =
            sockets_.insert(std::ranges::lower_bound(sockets_, open.inode, {}, &Socket::inode));
        if (socket == nullptr) {
          continue;
        }
        socket->inode = open.inode;
        socket->is_tcp = may_be_tcp(process.pid, open.fd);
      }
      socket->holder = &process;
      socket->fd = open.fd;
      socket->excepted |= excepted;
      socket->is_stale |= reads;
    }
    if (files.sockets().size() != 0) {
      holders_.insert(holders_.end(), Holder{process.pid, &process, std::move(files)});
    }
  }
  // A process may have used a socket and then closed it, leaving it to one that is asleep.
  for (const Holder &holder : earlier) {
    for (const OpenFiles::Socket &open : holder.files.sockets()) {
      if (Socket *socket = find(open.inode)) {
        socket->is_stale = true;
      }
    }
  }
  sockets_.remove_if([](const Socket &socket) { return socket.holder == nullptr; });
}

void Watcher::read_states() {
  bool any_stale = false;
  bool any_new = false;
  for (Socket &socket : sockets_) {
    if (socket.is_stale || socket.excepted) {
      socket.state.reset();
    }
    socket.is_stale &= socket.is_tcp && !socket.excepted;
    any_stale |= socket.is_stale;
    any_new |= socket.is_stale && !socket.id;
  }
  if (!any_stale) {
    return;
  }
  if (!table_) {
    table_.emplace();
  }
  if (any_new) {
    for (const TcpState &state : table_->list()) {
      if (Socket *socket = find(state.inode); socket != nullptr && socket->is_stale) {
        socket->state = state;
      }
    }
  }
  for (Socket &socket : sockets_) {
    if (!socket.is_stale) {
      continue;
    }
    // There was no list, or it missed this one while others came and went.
    if (socket.id && !socket.state) {
      socket.state = table_->find(*socket.id);
    }
    if (socket.state && socket.state->inode != socket.inode) {
      socket.state.reset();
    }
    if (socket.id && (!socket.state || socket.state->id != *socket.id)) {
      socket.forget_connection();
    }
    if (is_connection(socket.state)) {
      socket.id = socket.state->id;
    } else if (!socket.state &&
               !(table_->is_available() && shares_our_network(socket.holder->pid))) {
      auto copy = copy_socket(socket.holder->pid, socket.fd, socket.inode);
      socket.state = copy ? state_of(copy->get()) : std::nullopt;
    }
    socket.is_tcp &= !socket.state || socket.state->phase != Phase::kListening;
  }
}

bool Watcher::is_shimmed(const Socket &socket) const {
  return beside_shim_ && socket.stamp.present && !socket.stamp.left;
}

void Watcher::choose_terms(Socket &socket) {
  const TcpState &state = *socket.state;
  if (socket.has_final_terms && state.accepted.value_or(socket.accepted) == socket.accepted) {
    return;
  }
  socket.stamp = beside_shim_ ? stamp_at(socket.holder->pid, socket.fd) : preload::Stamp{};
  socket.accepted = state.accepted.value_or(socket.stamp.accepted);
  socket.has_final_terms = state.accepted.has_value();
  if (settings_.observe) {
    return;
  }
  if (socket.accepted || socket.stamp.name != 0 || is_shimmed(socket)) {
    socket.terms =
        settings_.terms_for(socket.accepted ? state.id.own() : state.id.peer(), socket.stamp.name);
  } else {
    const HostNames::Verdict verdict = names_.judge(state.id.peer());
    socket.terms = verdict.terms;
    socket.has_final_terms &= verdict.is_final;
    if (verdict.unknowable != nullptr && !std::exchange(warned_of_domain_, true)) {
      LogLine line(socket.holder->name.data(), socket.holder->pid);
      verdict.unknowable->print(line << "warning: the watcher can't tell whether "
                                     << state.id.peer() << " is in ");
      line << ", so the longer limits apply: give that rule a host name, a network or a port";
      line.send(settings_);
    }
  }
  if (state.accepted != false) {
    socket.terms.limit[rules::kReply].reset(); // a server's sends are the replies
  }
}

Deadline Watcher::due(const Socket &socket, rules::Limit limit) const {
  const Duration length = socket.terms.length(limit);
  return socket.clocks.start_of(limit) + length + (is_shimmed(socket) ? margin(length) / 2 : 0);
}

void Watcher::find_waits(Holder &holder, Deadline now) {
  const auto needs_waits = [&](const OpenFiles::Socket &open) {
    const Socket *socket = find(open.inode);
    if (socket == nullptr || !is_connection(socket->state)) {
      return false;
    }
    if (settings_.observe) {
      return !is_shimmed(*socket);
    }
    return socket->clocks.needs_waits(*socket->state, socket->terms) ||
           std::min(due(*socket, rules::kConnect), due(*socket, rules::kTotal)) <= now;
  };
  if (std::ranges::none_of(holder.files.sockets(), needs_waits)) {
    return;
  }
  holder.files.find_waits();
  for (const OpenFiles::Socket &open : holder.files.sockets()) {
    Socket *socket = find(open.inode);
    if (socket != nullptr && (open.waiting.to_read || open.waiting.to_write)) {
      socket->waiting |= open.waiting;
      socket->holder = holder.process;
      socket->fd = open.fd;
    }
  }
}

// A thread that is asleep on a socket past its limit isn't in the shim, which would have woken it.
// But the shim reads the bytes, so it knows better what has been asked and answered.
bool Watcher::is_left_to_shim(const Socket &socket, rules::Limit limit) const {
  if (!is_shimmed(socket) || socket.waiting.by_ring) {
    return false;
  }
  const bool is_plain =
      limit == rules::kReply ? socket.state->received == 0 : limit != rules::kRate;
  return !(socket.waiting.asleep && is_plain) && has_shim(*socket.holder);
}

void Watcher::cut(Socket &socket, rules::Limit limit, Deadline began) {
  auto copy = copy_socket(socket.holder->pid, socket.fd, socket.inode);
  if (copy.error() == -EPERM) {
    warn_of(*socket.holder, "it has no right to trace");
  }
  if (!copy) {
    return;
  }
  const int fd = copy->get();
  preload::Stamp stamp = preload::identify_socket(fd).stamp;
  if (!is_confirmed(fd, socket.clocks.state(), limit)) {
    socket.clocks.dismiss(limit);
    return;
  }
  // All is recorded first, since the program may end as soon as it wakes.
  waits_.note_expiry();
  const bool writes = limit == rules::kWrite || (socket.waiting.in_call && !socket.waiting.to_read);
  text::Text<rules::Waits::kPeerMax> peer;
  const preload::Expiry expiry{.call = socket.state->phase == Phase::kConnecting ? "connect"
                                       : writes                                  ? "write"
                                                                                 : "read",
                               .peer = (peer << socket.state->id.peer()).view(),
                               .limit = limit,
                               .length = socket.terms.length(limit),
                               .waited = began.since(socket.clocks.start_of(limit)),
                               .quota = socket.terms.quota[0].value_or(0)};
  send_event(expiry, socket.holder->pid);
  if (!settings_.quiet) {
    LogLine line(socket.holder->name.data(), socket.holder->pid);
    line << expiry.call << " on " << expiry.peer << " timed out: ";
    rules::print_overrun(limit, expiry.length, expiry.quota, expiry.waited, line);
    line << ", reset by the watcher";
    line.send(settings_);
  }
  if (stamp.present) {
    stamp.expired = true; // so that a shim that has the socket too gives ETIMEDOUT
    preload::stamp_socket(fd, socket.inode, stamp);
  }
  // With no shutdown, every later read gives an error, and not an end of file.
  if (preload::reset_socket(fd) != 0) {
    preload::abort_socket(fd, true);
  }
  socket.clocks = {};
}

// `began` is from before anything was read, so a limit had run out while that was so.
Deadline Watcher::enforce(Socket &socket, Deadline began) {
  Deadline next = kNever;
  for (const rules::Limit limit : rules::kOnConnections) {
    if (due(socket, limit) > began) {
      next = std::min(next, due(socket, limit));
      continue;
    }
    socket.stamp = beside_shim_ ? stamp_at(socket.holder->pid, socket.fd) : socket.stamp;
    if (!is_left_to_shim(socket, limit)) {
      cut(socket, limit, began);
    }
  }
  return next;
}

void Watcher::observe(Socket &socket, Deadline began) {
  if (is_shimmed(socket)) {
    return;
  }
  if (!socket.row) {
    text::Text<rules::Waits::kPeerMax> peer;
    peer << (socket.accepted ? "clients of " : "")
         << (socket.accepted ? socket.state->id.own() : socket.state->id.peer());
    socket.row = waits_.row_for(peer.view());
    if (!socket.stamp.present) {
      waits_.count_connection(*socket.row);
    }
  }
  for (const rules::Limit limit :
       {rules::kConnect, rules::kRead, rules::kWrite, rules::kReply, rules::kTotal}) {
    const Deadline start = socket.clocks.start_of(limit);
    if (start < began && !(limit == rules::kReply && socket.accepted)) {
      waits_.record(*socket.row, limit, began.since(start));
    }
  }
}

Deadline Watcher::look() {
  const Deadline began = time::now();
  find_sockets(began);
  read_states();
  for (Socket &socket : sockets_) {
    if (is_connection(socket.state)) {
      choose_terms(socket);
    } else if (socket.state) {
      socket.forget_connection();
    }
  }
  for (Holder &holder : holders_) {
    find_waits(holder, began);
  }
  const Deadline now = time::now();
  Deadline next = began + period_;
  for (Socket &socket : sockets_) {
    if (!is_connection(socket.state)) {
      continue;
    }
    socket.clocks.look(*socket.state, socket.waiting, socket.terms, now);
    if (is_first_look_ && !beside_shim_) {
      socket.clocks.backdate(now);
    }
    if (settings_.observe) {
      observe(socket, began);
    } else {
      next = std::min(next, enforce(socket, began));
    }
  }
  // The first look finds the questions, and only the next asks who is waiting for their answers.
  next = std::exchange(is_first_look_, false) && !beside_shim_ ? now : next;
  // However many sockets there are, it leaves half of a processor free.
  return std::max(next, now + std::min(now.since(began), period_));
}

} // namespace curfew::inject
