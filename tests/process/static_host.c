/* A fully static host with much memory in use, whose keeper must be the carried program. */
#include "support/isolation.h"

#include <curfew/process.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
  enum { SIZE = 48 << 20 };
  static char *volatile ballast;
  ballast = malloc(SIZE);
  REQUIRE(ballast != NULL);
  memset(ballast, 1, SIZE);
  const char *const argv[] = {"sh", "-c", "cat /proc/$PPID/cmdline; sleep 60 & kill -STOP $$",
                              NULL};
  curfew_process_result result = {.size = sizeof result};
  CURFEW_SCOPE(scope, CURFEW_SEC(30), CURFEW_OPTS(curfew_scope_opts, .idle = CURFEW_SEC(1)));
  REQUIRE(curfew_process_run(argv,
                             CURFEW_OPTS(curfew_process_opts, .out.mode = CURFEW_STDIO_CAPTURE,
                                         .flags = CURFEW_PROCESS_WATCH_MEMORY),
                             &result) == -ETIMEDOUT);
  REQUIRE(strcmp(result.out.data, "tree-keeper") == 0);
  REQUIRE(result.signalled == 2 && result.peak_memory > 0 && result.peak_memory < SIZE / 2);
  curfew_process_result_free(&result);
  return 0;
}
