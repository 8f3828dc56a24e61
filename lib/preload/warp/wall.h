// Setting the time. None of these lets a change reach the kernel: a step moves the virtual wall
// clock, and everything else is refused. Results are the kernel's: a value or -errno.
#pragma once

#include <ctime>
#include <sys/time.h>
#include <sys/timex.h>

namespace curfew::warp {

int set_clock(clockid_t clock, const timespec *time);
int set_time_of_day(const timeval *time, const void *zone);
int adjust_clock(clockid_t clock, timex *request);

// Whether an ioctl would set a hardware clock.
bool sets_hardware_clock(unsigned long request);

} // namespace curfew::warp
