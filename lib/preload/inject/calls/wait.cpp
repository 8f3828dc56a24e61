#include "preload/inject/calls/wait.h"

#include "preload/hook/next.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

CURFEW_NEXT(ppoll);

namespace curfew::preload {
namespace {

// Most answers come sooner than this, and those waits are spared the making of a bell.
constexpr Duration kBeforeBell = time::kMillisecond;

constexpr Duration kShortestPause = 100 * time::kMicrosecond;
constexpr Duration kLongestPause = 5 * time::kMillisecond;

} // namespace

Deadline Wait::look_for_progress(std::span<const pollfd> fds, Deadline now) {
  const bool writes = std::any_of(fds.begin(), fds.end(), kernel::Backlog::concerns);
  const Duration idle = writes ? scope_.idle_limit() : kForever;
  if (idle == kForever) {
    return kNever;
  }
  if (backlog_.moved(fds)) {
    scope_.note_progress();
  }
  return now + std::max(idle / kernel::Backlog::kLooks, time::kMillisecond);
}

int Wait::sleep(std::span<pollfd> fds, Deadline now, Deadline until) {
  const bool first = !signals_;
  if (first) {
    signals_.emplace();
  }
  pollfd &bell = fds.back();
  bell = {.fd = -1, .events = POLLIN, .revents = 0};
  bool until_idle = false;
  if (scope_ && until > now) {
    const Deadline next_look = look_for_progress(fds, now);
    const Deadline idle_at =
        scope_.block(call_, fds.size() > 1 ? Scope::Blocked::kOnIo : Scope::Blocked::kAsleep, now);
    bell.fd = first ? -1 : scope_.bell();
    // The deadline is kept here too, so that it doesn't depend on the library's thread.
    const Duration slice = bell.fd >= 0 ? kForever : first ? kBeforeBell : kBlindSlice;
    until = std::min({until, idle_at, next_look, scope_.next_look(now, slice)});
    until_idle = idle_at != kNever && until == idle_at;
  }
  const timespec limit = until > now ? time::to_timespec(until.since(now)) : timespec{};
  int ready = -EINTR;
  if (const HeldSignals held(!first); !interrupted()) {
    ready = or_errno(next_ppoll(fds.data(), fds.size() - (bell.fd < 0 ? 1 : 0),
                                until == kNever ? nullptr : &limit, held.mask(mask_)));
  }
  if (ready < 0) {
    // An interrupting scope's signal may have come first.
    return scope_.stopped() != 0 ? 0 : ready;
  }
  if (bell.revents != 0) {
    --ready;
    if (scope_.stopped() == 0) {
      scope_.give_up_bell(); // another thread has closed it
    }
  }
  if (ready == 0 && until_idle) {
    look_for_progress(fds, now);
    scope_.stop_if_idle();
  }
  return ready;
}

bool Wait::should_restart() {
  const bool restart = signals_ && signals_->would_restart();
  signals_.emplace();
  return restart;
}

Deadline wake_for(const Connection &connection, Wants wants, Deadline next, Deadline now) {
  // Another thread may send meanwhile, which starts the reply clock.
  const Duration reply = std::max(connection.limit[rules::kReply].get(), kBlindSlice);
  return wants[kIn] ? std::min(next, now + reply) : next;
}

BlockingWait::BlockingWait(Scope &scope, Connection *connection, int fd, Direction way,
                           const Caller &caller)
    : scope_(scope), wait_(scope, caller.call), connection_(connection),
      inode_(connection != nullptr ? connection->inode.get() : 0), fd_(fd), way_(way),
      caller_(caller) {
  auto own_limit = socket_timeout(fd, way == kIn ? SO_RCVTIMEO : SO_SNDTIMEO);
  give_up_ = time::after(*own_limit);
  error_ = own_limit.error();
}

int BlockingWait::pause() {
  pause_ = std::clamp(2 * pause_, kShortestPause, kLongestPause);
  return wait(0, time::after(pause_));
}

int BlockingWait::wait(short events, Deadline retry_at) {
  if (error_ != 0) {
    return error_;
  }
  Deadline now = time::now();
  if (connection_ != nullptr) {
    connection_->look(way_, now);
  }
  while (scope_.stopped() == 0 && now < retry_at) {
    // The limits take effect in their own order, however late this thread has woken.
    if (give_up_ <= now &&
        (connection_ == nullptr || give_up_ <= connection_->due(only(way_)).at)) {
      return -EAGAIN;
    }
    Deadline until = std::min(give_up_, retry_at);
    bool polled = events != 0;
    if (connection_ != nullptr) {
      const Deadline next = review(*connection_, fd_, only(way_), caller_, now);
      if (connection_->phase.load() == Phase::kExpired) {
        return 0;
      }
      until = std::min(until, wake_for(*connection_, only(way_), next, now));
      polled = polled && connection_->held_until(way_) <= now;
      connection_->stay(way_, now, until);
    }
    pollfd fds[2] = {{.fd = polled ? fd_ : -1, .events = events, .revents = 0}, {}};
    const int ready = wait_.sleep(fds, now, until);
    now = time::now();
    if (connection_ != nullptr) {
      // Trying again could take bytes from whatever has the fd's number now.
      if (known_connection(fd_) != connection_ || connection_->inode != inode_) {
        const Identity identity = config.stands_aside ? Identity{} : identify_socket(fd_);
        const bool left = config.stands_aside || (identity.inode == inode_ && identity.stamp.left);
        return ready == -EINTR ? -EINTR : left ? kUntouched : -EBADF;
      }
      connection_->stay(way_, now, now);
    }
    // The kernel never restarts a call that has a timeout.
    if (ready != 0 && (ready != -EINTR || give_up_ != kNever || !wait_.should_restart())) {
      return std::min(ready, 0);
    }
  }
  return 0;
}

} // namespace curfew::preload
