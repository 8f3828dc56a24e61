/* Reads from the port in $PORT before main, as a program or as a preloaded library. */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

__attribute__((constructor)) static void read_early(void) {
  const char *port = getenv("PORT");
  if (port == NULL || getenv("CURFEW_INJECT") == NULL) {
    return;
  }
  const struct sockaddr_in address = {.sin_family = AF_INET,
                                      .sin_port = htons((in_port_t)strtol(port, NULL, 10)),
                                      .sin_addr = {htonl(INADDR_LOOPBACK)}};
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  char buffer[8];
  const volatile size_t size = sizeof buffer; /* unknown to the compiler, so checked at run time */
  if (connect(fd, (const struct sockaddr *)&address, sizeof address) == 0 &&
      read(fd, buffer, size) < 0) {
    perror("read");
    _exit(1);
  }
}

int main(void) { return 0; }
