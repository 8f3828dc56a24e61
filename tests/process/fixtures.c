#include "process/fixtures.h"

#include <stdlib.h>
#include <string.h>

struct lifeline open_lifeline(void) {
  int fds[2];
  REQUIRE(pipe(fds) == 0);
  return (struct lifeline){.reader = fds[0], .writer = fds[1]};
}

void report_ready(const struct lifeline *line) { REQUIRE(write(line->writer, "r", 1) == 1); }

void await_ready(struct lifeline *line, int count) {
  close(line->writer);
  for (char byte = 0; count > 0; count--) {
    REQUIRE(read(line->reader, &byte, 1) == 1);
  }
}

static bool hangs_up_within(const struct lifeline *line, int ms) {
  struct pollfd polled = {.fd = line->reader};
  return poll(&polled, 1, ms) == 1 && (polled.revents & POLLHUP) != 0;
}

bool all_dead(const struct lifeline *line) { return hangs_up_within(line, 0); }

bool all_die_soon(const struct lifeline *line) { return hangs_up_within(line, 15000); }

void linger(void) {
  plain_sleep(AMPLE);
  _exit(0);
}

int wait_within(curfew_duration limit, curfew_process process, curfew_process_result *result) {
  CURFEW_SCOPE(scope, limit, NULL);
  return curfew_process_wait(process, result);
}

long status_field(pid_t pid, const char *name) {
  char line[256];
  snprintf(line, sizeof line, "/proc/%d/status", pid);
  FILE *status = fopen(line, "re");
  long value = -1;
  const size_t length = strlen(name);
  while (status != NULL && fgets(line, sizeof line, status) != NULL) {
    if (strncmp(line, name, length) == 0 && line[length] == ':') {
      value = strtol(line + length + 1, NULL, 10);
    }
  }
  if (status != NULL) {
    fclose(status);
  }
  return value;
}
