/* library-calls [NUMBER FLAGS]: makes one call in a scope, and prints its verdict and milliseconds.
 * With no arguments, lists the calls. */
#include "calls.h"

#include <curfew/curfew.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>

static uint64_t flags;
static curfew_token scope;

void begin(void) {
  puts("begun");
  fflush(stdout);
  scope = curfew_enter(CURFEW_MS(200), CURFEW_OPTS(curfew_scope_opts, .flags = flags));
}

int connect_to_mute(void) {
  const struct sockaddr_in address = {AF_INET, htons(MUTE), {htonl(INADDR_LOOPBACK)}, {0}};
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (connect(fd, (const struct sockaddr *)&address, sizeof address) != 0) {
    abort();
  }
  return fd;
}

int main(int argc, char **argv) {
  const struct call *lists[] = {client_calls, ev_calls, loop_calls, standard_calls};
  long number = 0;
  for (size_t i = 0; i < sizeof lists / sizeof lists[0]; i++) {
    for (const struct call *call = lists[i]; call->name != NULL; call++) {
      if (argc != 3) {
        printf("%s\t%s\n", call->library, call->name);
      } else if (number++ == strtol(argv[1], NULL, 10)) {
        flags = strtoul(argv[2], NULL, 10);
        call->run();
        curfew_report report = {.size = sizeof report};
        const int verdict = curfew_leave(scope, &report);
        printf("%d %lld\n", verdict, (long long)(report.used / CURFEW_MS(1)));
        fflush(stdout);
        _Exit(0);
      }
    }
  }
  return argc == 3;
}
