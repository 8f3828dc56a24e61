#include "support/threads.h"

#include "support/testing.h"

#include <stdlib.h>

pthread_t start_thread(void *(*run)(void *), void *argument) {
  pthread_t thread;
  assert_int_equal(pthread_create(&thread, NULL, run, argument), 0);
  return thread;
}

intptr_t join_thread(pthread_t thread) {
  void *result = NULL;
  assert_int_equal(pthread_join(thread, &result), 0);
  return (intptr_t)result;
}

struct canceller {
  pthread_t thread;
  curfew_token token;
  curfew_duration delay;
};

static void *cancel_after_delay(void *argument) {
  const struct canceller *canceller = argument;
  plain_sleep(canceller->delay);
  return AS_RESULT(curfew_cancel(canceller->token, CURFEW_REASON_EXPLICIT));
}

struct canceller *cancel_later(curfew_token token, curfew_duration delay) {
  struct canceller *canceller = malloc(sizeof *canceller);
  if (canceller == NULL) {
    abort();
  }
  canceller->token = token;
  canceller->delay = delay;
  canceller->thread = start_thread(cancel_after_delay, canceller);
  return canceller;
}

int join_canceller(struct canceller *canceller) {
  const int result = (int)join_thread(canceller->thread);
  free(canceller);
  return result;
}
