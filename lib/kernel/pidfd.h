// Naming a process by an fd, which unlike its number can never come to mean another one.
#pragma once

#include "kernel/fd.h"

#include <sys/types.h>

namespace curfew::kernel {

Result<UniqueFd> open_pidfd(pid_t pid);

// `pidfd` is from open_pidfd, or an open /proc/PID. Returns 0 or -errno.
int signal_pidfd(int pidfd, int signal);

// Signals through `pidfd`, or, if that is negative or the kernel refuses such calls, by `pid`
// unless that is 0. The caller has just made sure that the number is right. Returns 0 or -errno.
int signal_process(int pidfd, pid_t pid, int signal);

// Waits for a child to end and discards its status, with the same choice of routes.
void reap_child(int pidfd, pid_t pid);

} // namespace curfew::kernel
