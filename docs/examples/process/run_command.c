/* Runs a script that starts a daemon and hangs. After 300 ms both are gone, and we have the output.
 */
#include <curfew/process.h>
#include <errno.h>
#include <stdio.h>

int main(void) {
  const char *argv[] = {"sh", "-c", "echo working; setsid sleep 60 & sleep 60", NULL};
  curfew_process_result result = {.size = sizeof result};

  const curfew_token scope = curfew_enter(CURFEW_MS(300), NULL);
  const int error = curfew_process_run(
      argv, CURFEW_OPTS(curfew_process_opts, .out.mode = CURFEW_STDIO_CAPTURE), &result);
  curfew_leave(scope, NULL);

  if (error == -ETIMEDOUT) {
    printf("timed out; ended %u processes; output so far: %s", result.signalled, result.out.data);
  }
  curfew_process_result_free(&result);
  return error == -ETIMEDOUT ? 0 : 1;
}
