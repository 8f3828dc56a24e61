/* Runs code that never checks the time in a forked child, where it can be stopped all the same. */
#include <curfew/process.h>
#include <errno.h>
#include <stdio.h>

static long fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

static int compute(void *n, int reply_fd) {
  return dprintf(reply_fd, "%ld", fibonacci(*(int *)n)) > 0 ? 0 : 1;
}

static int attempt(int n, curfew_duration limit) {
  CURFEW_SCOPE(scope, limit, NULL);
  curfew_process_result result = {.size = sizeof result};
  const int error = curfew_process_call(compute, &n, NULL, &result);
  const int answered = error == 0 && result.exit_code == 0;
  printf("fibonacci(%d): %s\n", n, answered ? result.reply.data : "no answer in time");
  curfew_process_result_free(&result);
  return error;
}

int main(void) {
  return attempt(20, CURFEW_SEC(10)) == 0 && attempt(90, CURFEW_MS(100)) == -ETIMEDOUT ? 0 : 1;
}
