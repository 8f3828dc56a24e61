#include "support/isolation.h"

#include "support/testing.h"

#include <sys/wait.h>

void assert_child_passes(pid_t child) {
  int status = 0;
  assert_true(child > 0);
  assert_int_equal(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)), child);
  if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIP) {
    skip();
  }
  assert_int_equal(status, 0);
}

void run_in_child(void (*body)(void)) {
  fflush(NULL);
  const pid_t child = fork();
  if (child == 0) {
    alarm(120);
    body();
    _exit(0);
  }
  assert_child_passes(child);
}
