/* One member of a fleet: fleet REDIS_SOCKET CALLS MILLISECONDS
 *
 * It makes that many calls of that length, under a limit that all the members have learned. */
#include "redis_history.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

static int look_up(void *length, curfew_attempt *attempt) {
  (void)attempt;
  return curfew_sleep(*(curfew_duration *)length);
}

static void sync_and_show(struct redis_history *history, const curfew_policy *policy) {
  if (redis_history_sync(history) != 0) {
    fprintf(stderr, "fleet: no history from Redis; keeping the last limit\n");
  }
  printf("limit %lld ms\n", (long long)(curfew_adaptive_budget(policy, NULL) / CURFEW_MS(1)));
}

int main(int argc, char **argv) {
  int calls = 0;
  int milliseconds = 0;
  char extra = 0;
  if (argc != 4 || sscanf(argv[2], "%6d%c", &calls, &extra) != 1 ||
      sscanf(argv[3], "%6d%c", &milliseconds, &extra) != 1) {
    fprintf(stderr, "usage: fleet REDIS_SOCKET CALLS MILLISECONDS\n");
    return 2;
  }
  signal(SIGPIPE, SIG_IGN); /* hiredis writes to its socket with write() */
  struct redis_history *history = redis_history_new(argv[1], "curfew:look_up");
  const curfew_adaptive_opts options = redis_history_options(history);
  curfew_policy *policy = NULL;
  if (history == NULL || curfew_policy_adaptive(&options, &policy) != 0) {
    fprintf(stderr, "fleet: out of memory\n");
    return 1;
  }

  sync_and_show(history, policy);
  curfew_duration length = CURFEW_MS(milliseconds);
  int timeouts = 0;
  for (int i = 0; i < calls; i++) {
    timeouts += curfew_call(policy, CURFEW_FOREVER, look_up, &length, NULL, NULL) != 0;
  }
  printf("timeouts %d\n", timeouts);
  sync_and_show(history, policy);
  curfew_policy_free(policy);
  return 0;
}
