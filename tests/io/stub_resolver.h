/* Replaces libc's getaddrinfo in a test program, so that no look-up leaves the process.
 *
 *   an address          that address
 *   "A+B+C"             those addresses, in that order
 *   "stuck.test"        127.0.0.1, once stub_released is set or 5 s have passed
 *   the service "stuck" likewise
 *   "flaky.test"        EAI_AGAIN
 *   anything else       EAI_NONAME */
#pragma once

#include <stdatomic.h>

extern atomic_int stub_stuck_now;
extern atomic_int stub_live_answers;
extern atomic_bool stub_released;
