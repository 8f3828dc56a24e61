#include "preload/inject/limits/linger.h"

#include "kernel/syscall.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/socket.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

namespace curfew::preload {
namespace {

// Nothing can be polled for an empty send queue.
constexpr Duration kShortestPause = 100 * time::kMicrosecond;
constexpr Duration kLongestPause = 10 * time::kMillisecond;

Deadline limit_from(const Connection &connection, Deadline progress) {
  return std::min(progress + connection.limit[rules::kWrite],
                  connection.born.get() + connection.limit[rules::kTotal]);
}

// Returns 0 once the kernel would have nothing more to wait for, or -errno.
int drain(Connection &connection, int fd, const char *call, Deadline end) {
  Scope scope;
  scope.ignore();
  Wait wait(scope, call);
  Deadline progress = time::now();
  uint64_t left = queued_bytes(fd, SIOCOUTQ);
  // With bytes unread, the kernel resets the connection instead.
  for (Duration pause = kShortestPause; left != 0 && queued_bytes(fd, SIOCINQ) == 0;
       pause = std::min(2 * pause, kLongestPause)) {
    const Deadline now = time::now();
    const Deadline due = limit_from(connection, progress);
    if (now >= std::min(end, due)) {
      if (end <= due) {
        return -EAGAIN;
      }
      connection.side[kOut].since = progress;
      const bool is_total = now.since(connection.born) >= connection.limit[rules::kTotal];
      expire(connection, fd, {call}, is_total ? rules::kTotal : rules::kWrite, now, Cause::kLimit);
      return -ETIMEDOUT;
    }
    pollfd fds[2] = {{.fd = fd, .events = 0, .revents = 0}, {}};
    if (const int ready = wait.sleep(fds, now, now + pause)) {
      return std::min(ready, 0);
    }
    if (const uint64_t queued = queued_bytes(fd, SIOCOUTQ); queued != left) {
      left = queued;
      progress = time::now();
    }
  }
  return 0;
}

} // namespace

int linger_within_limits(int fd, const char *call) {
  Connection *connection = known_connection(fd);
  if (connection == nullptr || !connection->tcp || connection->phase.load() != Phase::kOpen ||
      connection->references.load() != 1 || connection->last_send.get() == time::kLongAgo ||
      limit_from(*connection, {}) == kNever) {
    return 0;
  }
  const hook::KeepErrno keep;
  linger own{};
  socklen_t size = sizeof own;
  kernel::sys(SYS_getsockopt, fd, SOL_SOCKET, SO_LINGER, &own, &size);
  if (own.l_onoff == 0 || own.l_linger == 0 || !owns_memory() || !still_refers(fd, *connection)) {
    return 0;
  }
  const Deadline end = own.l_linger > 0 ? time::after(own.l_linger * time::kSecond) : kNever;
  // Only the last close of a socket lingers. Where this may not be it, the kernel's own wait is
  // shortened, as it is for the FIN. That loses nothing: the kernel goes on sending afterwards.
  const int error = connection->forks == fork_count() ? drain(*connection, fd, call, end) : 0;
  const Duration left = time::remaining(std::min(end, limit_from(*connection, time::now())));
  const linger shorter{.l_onoff = error == 0 && left > 0 ? 1 : 0,
                       .l_linger = static_cast<int>(std::min<int64_t>(
                           time::units_rounded_up(left, time::kSecond), INT_MAX))};
  kernel::sys(SYS_setsockopt, fd, SOL_SOCKET, SO_LINGER, &shorter, sizeof shorter);
  return error == -ETIMEDOUT ? error : 0;
}

} // namespace curfew::preload
