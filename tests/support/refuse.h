/* Makes system calls fail for this thread and all that it starts, as a container runtime does. */
#pragma once

#include <stdbool.h>

/* These return false where seccomp filters aren't available. */
bool refuse_system_call(long number, int error);
/* Any call but exit then kills the process. */
bool forbid_system_calls(void);
