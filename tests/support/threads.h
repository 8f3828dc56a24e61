/* Threads for tests. cmocka's assertions work only on the main thread, so they return results. */
#pragma once

#include <curfew/curfew.h>
#include <pthread.h>

pthread_t start_thread(void *(*run)(void *), void *argument);
/* Returns what the thread did, as a number. */
intptr_t join_thread(pthread_t thread);
#define AS_RESULT(number) ((void *)(intptr_t)(number))

/* Cancels a token from another thread after a delay. Joining gives curfew_cancel's result. */
struct canceller *cancel_later(curfew_token token, curfew_duration delay);
int join_canceller(struct canceller *canceller);
