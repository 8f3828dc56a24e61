/* A user's program. It exits with 0 if its budget stops a loop and then a read. */
#include <curfew/curfew.h>
#include <unistd.h>

int main(void) {
  int ends[2];
  char byte = 0;
  curfew_token scope = curfew_enter(CURFEW_MS(5), NULL);
  while (scope > 0 && curfew_check() == 0) {
  }
  if (curfew_leave(scope, NULL) != -ETIMEDOUT || pipe(ends) != 0) {
    return 1;
  }
  scope = curfew_enter(CURFEW_MS(5), NULL);
  const ssize_t result = curfew_read(ends[0], &byte, 1);
  return curfew_leave(scope, NULL) == -ETIMEDOUT && result == -ETIMEDOUT ? 0 : 1;
}
