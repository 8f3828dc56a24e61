// timerfds on the virtual clock. Results are the kernel's: a value or -errno.
//
// A timerfd stays unarmed in the kernel, and its interval there holds a mark that names its clock
// and its SharedTimer. So any process can find the timer from any copy of the descriptor, and a
// descriptor that was closed and reused is never mistaken for it.
#pragma once

#include <ctime>

namespace curfew::warp {

int create_timerfd(clockid_t clock, int flags);
int set_timerfd(int fd, int flags, const itimerspec *value, itimerspec *old);
int get_timerfd(int fd, itimerspec *value);

// Call this after 8 bytes have been read from `fd`. Returns whether the read is to fail with
// ECANCELED, since it was from a timerfd that a step of the wall clock has cancelled.
bool was_cancelled(int fd);

// Before a fork, and after an exec.
void share_timerfds();
void adopt_timerfds();

} // namespace curfew::warp
