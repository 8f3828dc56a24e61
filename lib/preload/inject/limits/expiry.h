// Ending a connection whose limit has run out.
//
// There is no watchdog thread: whoever waits shortens its wait to the next limit, and then calls
// review. An expiry aborts the socket, so the kernel itself wakes every other waiter, in any
// thread, process or event loop, and the hooks turn the error that follows into ETIMEDOUT.
#pragma once

#include "preload/inject/limits/connection.h"
#include "time/clock.h"

#include <poll.h>

namespace curfew::preload {

// epoll's events have the same values as these.
inline constexpr short kReadEvents = POLLIN | POLLRDNORM;
inline constexpr short kWriteEvents = POLLOUT | POLLWRNORM;

constexpr short events_for(Direction way) { return way == kIn ? kReadEvents : kWriteEvents; }
constexpr Wants wants_of(uint32_t events) {
  return {(events & kReadEvents) != 0, (events & kWriteEvents) != 0};
}

// The events that a --delay is hiding.
uint32_t delayed_events(const Connection &connection, Deadline now);

// No more than the time until `at`, by the coarse clock, which costs a fifth of the exact one. If
// that clock lags by more than it should, a limit is only noticed late.
inline Duration time_surely_left(Deadline at) {
  constexpr Duration kLag = 20 * time::kMillisecond;
  return at.since({time::read_clock(CLOCK_MONOTONIC_COARSE) + kLag});
}

// For the log.
struct Caller {
  const char *call;
  const rules::Address *peer = nullptr; // if the kernel can't know it yet
};

// Expires the connection if a limit has run out for a program that is waiting for `wants`.
// Returns when to call again, which is later than `now`.
Deadline review(Connection &connection, int fd, Wants wants, const Caller &caller, Deadline now);

// The same time, with no side effect. It may have passed.
Deadline next_review(const Connection &connection, Wants wants, Deadline now);

enum class Cause { kLimit, kFault };
void expire(Connection &connection, int fd, const Caller &caller, rules::Limit limit, Deadline now,
            Cause cause);

// Asks the kernel whether a connect under way has ended, well or badly, and returns whether it has.
bool settle_connect(Connection &connection, int fd, Deadline now);

// Whether the program is now to be given ETIMEDOUT for this socket.
bool report_if_expired(Connection &connection, int fd);
// The same after an error or end of file, which an expiry in another process may have caused.
bool explain_failure(Connection &connection, int fd);

} // namespace curfew::preload
