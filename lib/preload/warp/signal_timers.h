// The alarm (ITIMER_REAL) and POSIX timers. Results are 0 or -errno.
#pragma once

#include "preload/warp/timers.h"

#include <csignal>
#include <optional>
#include <sys/time.h>

namespace curfew::warp {

// Whether the alarm is the shim's to handle.
bool has_virtual_alarm(long which = ITIMER_REAL);

int set_alarm(const itimerval *value, itimerval *old);
itimerval get_alarm();
// As alarm(2).
unsigned set_alarm_seconds(unsigned seconds);

// An alarm outlives exec. It crosses in the kernel's timer, where it also reaches a program that
// doesn't load the shim.
void hand_alarm_to_kernel();
void adopt_alarm();

struct PosixTimer {
  Timer::Kind kind;
  long handle;
};

// Takes over a timer that has just been created, unless it is on a CPU-time clock.
int add_timer(PosixTimer id, clockid_t clock, const sigevent *event);
void remove_timer(PosixTimer id);

// These return nothing for a timer that wasn't taken over.
std::optional<int> set_timer(PosixTimer id, int flags, const itimerspec *value, itimerspec *old);
std::optional<int> get_timer(PosixTimer id, itimerspec *value);
std::optional<int> get_overruns(PosixTimer id);

} // namespace curfew::warp
