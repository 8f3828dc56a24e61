/* Code that knows nothing of libcurfew obeys a scope, because the shim is linked in:
 *
 *     cc plain_calls.c $(pkg-config --cflags --libs libcurfew-ambient) */
#include <curfew/curfew.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Stands for someone else's library. Nobody ever writes to the pipe. */
static int wait_for_a_byte(int fd) {
  char byte = 0;
  /* curfew-lint: ignore(blocking-in-scope) the shim makes it obey */
  return read(fd, &byte, 1) < 0 ? errno : 0;
}

int main(void) {
  int ends[2];
  if (pipe(ends) != 0) {
    return 1;
  }
  const curfew_token scope = curfew_enter(CURFEW_MS(200), NULL);
  const int error = wait_for_a_byte(ends[0]);
  const int verdict = curfew_leave(scope, NULL);

  printf("read: %s\nscope: %s\n", strerror(error), strerror(-verdict));
  return error == ETIMEDOUT && verdict == -ETIMEDOUT ? 0 : 1;
}
