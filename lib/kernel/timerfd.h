// A CLOCK_MONOTONIC timer that can be polled. Unlike a poll timeout, it has no slack added.
#pragma once

#include "kernel/fd.h"

#include <ctime>

namespace curfew::kernel {

Result<UniqueFd> open_timerfd();

// Makes the fd unreadable until the absolute time `at`, which must not be zero. Returns 0 or
// -errno. Async-signal-safe.
int arm_timerfd(int fd, timespec at);

// As arm_timerfd, for a timer that others poll. If it can't be armed it goes off at once, so that
// they look again instead of sleeping through the deadline.
int arm_or_fire_timerfd(int fd, timespec at);

// Makes the fd readable by the time this returns. Async-signal-safe.
void fire_timerfd(int fd);

// For a forked child: puts a new, unarmed timer under the same number. If that fails it closes the
// fd, which is better lost than shared with the parent, and returns false.
bool renew_timerfd(int fd);

// Whether the number still stands for what renew_timerfd put there. A child often closes every fd
// that it doesn't know, and the number may be its own by now.
bool is_renewed_timerfd(int fd);

} // namespace curfew::kernel
