// connect, accept, the getsockopt that tells how a connect ended, and setsockopt.
#include "kernel/syscall.h"
#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/limits/schedule.h"
#include "preload/inject/scopes/refusal.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

#include <cstring>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

CURFEW_NEXT(accept);
CURFEW_NEXT(accept4);
CURFEW_NEXT(connect);
CURFEW_NEXT(getsockopt);
CURFEW_NEXT(setsockopt);

namespace curfew::preload {
namespace {

class Connect {
public:
  Connect(int fd, const sockaddr *address, socklen_t length)
      : fd_(fd), address_(address), length_(length), to_(rules::Address::from(address, length)) {}

  int run() {
    if (to_.kind == rules::Address::Kind::kOther) {
      renew(fd_);
      return kUntouched;
    }
    if (const int stopped = scope_.stopped(); stopped != 0 && can_wait()) {
      return refuse(stopped);
    }
    const Deadline now = time::now();
    Adopted adopted = adopt_connecting(fd_, to_, now);
    if (!adopted) {
      return adopted.error();
    }
    connection_ = *adopted;
    if (connection_ == nullptr && !(scope_ && can_wait())) {
      return kUntouched;
    }
    if (connection_ != nullptr && connection_->faulty) {
      inject_faults(now);
    }
    auto blocking = is_blocking(fd_);
    return note(!blocking ? blocking.error() : *blocking ? until_connected() : attempt(false));
  }

private:
  Caller caller() const { return {"connect", &to_}; }
  bool can_wait() const { return socket_option(fd_, SO_TYPE) != SOCK_DGRAM; }
  bool is_unix() const { return to_.kind == rules::Address::Kind::kUnix; }
  int refuse(int stopped) const { return Refusal(scope_, fd_).in_vain() ? -ECONNABORTED : stopped; }

  void inject_faults(Deadline now) {
    if (connection_->phase.load() != Phase::kConnecting ||
        connection_->connect_held_until.get() != time::kLongAgo) {
      return;
    }
    connection_->connect_held_until = now + connection_->delay[rules::kConnect];
    if (draw_failure(rules::kConnect, connection_->failure[rules::kConnect])) {
      expire(*connection_, fd_, caller(), rules::kConnect, now, Cause::kFault);
    }
  }

  bool is_delayed() const {
    return connection_ != nullptr && connection_->connect_held_until.get() > time::now();
  }

  int attempt(bool blocking) {
    if (connection_ != nullptr) {
      review(*connection_, fd_, {}, caller(), time::now());
      if (report_if_expired(*connection_, fd_)) {
        return -ETIMEDOUT;
      }
    }
    if (!blocking) {
      const int result = or_errno(next_connect(fd_, address_, length_));
      return result == 0 && !is_unix() && is_delayed() ? -EINPROGRESS : result;
    }
    const int flags = kernel::sys_int(SYS_fcntl, fd_, F_GETFL);
    const auto set = [&](int to) { return kernel::sys_int(SYS_fcntl, fd_, F_SETFL, to); };
    if (const int error = flags < 0 ? flags : set(flags | O_NONBLOCK)) {
      return error;
    }
    const int result = or_errno(next_connect(fd_, address_, length_));
    const int error = set(flags);
    return error != 0 ? error : result;
  }

  int until_connected() {
    BlockingWait wait(scope_, connection_, fd_, kOut, caller());
    for (bool connected = false;;) {
      int result = attempt(true);
      result = result == -EISCONN && connected ? 0 : result;
      connected = result == 0;
      // A Unix listener's backlog is full, and nothing can be polled for that to change.
      const bool queueing = result == -EAGAIN && is_unix();
      if (!queueing && result != -EINPROGRESS && result != -EALREADY &&
          !(connected && is_delayed())) {
        return result;
      }
      if (const int error = queueing ? wait.pause() : wait.until_ready()) {
        return error == -EAGAIN && !is_unix() ? -EINPROGRESS : error;
      }
      if (const int stopped = scope_.stopped()) {
        return refuse(stopped);
      }
      if (const int error = is_unix() ? 0 : error_if_aborted()) {
        return error;
      }
    }
  }

  // A shutdown or an expiry makes the socket forget its peer, and another attempt would start anew.
  int error_if_aborted() const {
    auto peer = peer_address(fd_);
    if (!peer || peer->kind != rules::Address::Kind::kOther) {
      return 0;
    }
    const int error = socket_option(fd_, SO_ERROR);
    if (connection_ != nullptr && explain_failure(*connection_, fd_)) {
      return -ETIMEDOUT;
    }
    return error > 0 ? -error : -ECONNABORTED;
  }

  int note(int result) {
    if (connection_ == nullptr || connection_->phase.load() == Phase::kExpired) {
      return result;
    }
    const Deadline now = time::now();
    if (result == 0 || result == -EISCONN) {
      if (!is_delayed()) {
        connection_->connected(now);
      }
    } else if (result != -EINPROGRESS && result != -EALREADY && result != -EAGAIN &&
               result != -EINTR && scope_.stopped() == 0) {
      if (connection_->observed) {
        sample(*connection_, {}, now);
      }
      connection_->clear(); // it may be tried again, with a new clock
    }
    if (connection_->faulty) {
      hide_delayed_events(*connection_, now);
    }
    schedule(*connection_);
    return result;
  }

  int fd_;
  const sockaddr *address_;
  socklen_t length_;
  rules::Address to_;
  Scope scope_;
  Connection *connection_ = nullptr;
};

// Returns kUntouched once accept can be expected not to block.
int wait_for_client(int fd) {
  Scope scope;
  const int listening = scope ? socket_option(fd, SO_ACCEPTCONN) : 0;
  if (listening <= 0) {
    return listening < 0 ? listening : kUntouched;
  }
  auto blocking = is_blocking(fd);
  if (!blocking) {
    return blocking.error();
  }
  if (*blocking && !is_ready(fd, POLLIN)) {
    BlockingWait wait(scope, nullptr, fd, kIn, {"accept"});
    if (const int error = wait.until_ready()) {
      return error;
    }
  }
  const int stopped = scope.stopped();
  if (stopped == 0) {
    return kUntouched;
  }
  return Refusal(scope, fd).in_vain() ? -EINVAL : stopped; // as from a listener that is shut down
}

template <class Plain> int accept_with(int fd, Plain plain) {
  const int client =
      may_be_in_scope() ? govern([=] { return wait_for_client(fd); }, plain) : plain();
  if (client >= 0) {
    adopt_accepted(client);
  }
  return client;
}

// With no watcher, its limits matter more.
void leave_to_watcher(int fd) {
  const hook::KeepErrno keep;
  Connection *connection = *connection_of(fd);
  if (connection != nullptr && config.settings->filters && *is_blocking(fd) && owns_memory()) {
    leave(*connection);
  }
}

// The error that SO_ERROR should give, where the kernel's is `error`.
int pending_error(int fd, int error) {
  const hook::KeepErrno keep;
  if (Connection *connection = *connection_of(fd)) {
    if (error != 0 ? explain_failure(*connection, fd) : report_if_expired(*connection, fd)) {
      return ETIMEDOUT;
    }
    settle_connect(*connection, fd, time::now());
    schedule(*connection);
  }
  const Scope scope;
  return error != 0 ? error : -scope.stopped();
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int connect(int fd, const sockaddr *address, socklen_t length) {
  const auto plain = [=] { return next_connect(fd, address, length); };
  return tracks_sockets() || may_be_in_scope()
             ? govern([=] { return Connect(fd, address, length).run(); }, plain)
             : plain();
}

CURFEW_HOOK int accept(int fd, sockaddr *address, socklen_t *length) {
  return accept_with(fd, [=] { return next_accept(fd, address, length); });
}

CURFEW_HOOK int accept4(int fd, sockaddr *address, socklen_t *length, int flags) {
  return accept_with(fd, [=] { return next_accept4(fd, address, length, flags); });
}

CURFEW_HOOK int setsockopt(int fd, int level, int name, const void *value,
                           socklen_t size) noexcept {
  // With either, a call that blocks waits for something that one which doesn't can't know of.
  if (level == SOL_SOCKET && name == SO_RCVLOWAT) {
    config.has_low_marks = true;
  } else if (level == IPPROTO_TCP && name == TCP_FASTOPEN_CONNECT) {
    leave_to_watcher(fd);
  }
  return next_setsockopt(fd, level, name, value, size);
}

CURFEW_HOOK int getsockopt(int fd, int level, int name, void *value, socklen_t *size) noexcept {
  const int result = next_getsockopt(fd, level, name, value, size);
  if (result == 0 && level == SOL_SOCKET && name == SO_ERROR && *size == sizeof(int)) {
    int error = 0;
    std::memcpy(&error, value, sizeof error);
    error = pending_error(fd, error);
    std::memcpy(value, &error, sizeof error);
  }
  return result;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
