/* Makes one of the library's system calls or allocations fail. The linker sends them all here.
 *
 * Left alone are the calls that Linux can't refuse: waking a futex, ringing an eventfd, and giving
 * something back. */
#pragma once

#include <stdbool.h>

/* The `nth` call from now on, by any thread of this process, fails with `error`. */
void fail_nth_call(int nth, int error);
void stop_failing(void);
/* While this is set, every attempt to start a thread fails with EAGAIN. */
void refuse_threads(bool refuse);
/* The call that was made to fail, or NULL. */
const char *failed_call(void);
/* Blocks from malloc and its kin that haven't been freed. */
long live_allocations(void);
