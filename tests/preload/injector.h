/* Makes each system call of a piece of work fail in turn. It traces the work, because the shims
 * make some of their calls without libc.
 *
 * Left alone are the calls that Linux can't refuse, such as getpid, sigprocmask, ringing an eventfd
 * and giving something back. A futex wait can only be interrupted. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Runs `work` in one child for each call and each error, which comes once, or for good as in a
 * sandbox. A child passes if it returns or exits with 0, or if a shim writes a warning after the
 * fault. It has hung if it lasts for `patience` seconds. */
void fail_each_call_of(void (*work)(void), unsigned patience);

/* The calls between these are counted, in every thread and across an exec. A program that is
 * started with an argument begins by itself, before the shim does. */
void begin_faults(void);
void end_faults(void);

/* Whether a call has been made to fail; and whether with `error`. */
bool fault_has_come(void);
bool is_injected(int error);

/* For a stand-in for an allocator: counts as a call, and returns whether it is to fail. */
bool allocation_fails(void);
