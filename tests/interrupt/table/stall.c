/* stall SHIM PROGRAM...: runs a program in a network of its own, in which nothing answers.
 * SHIM is a library to preload, or empty. The ports are those of calls.h. */
#include "support/isolation.h"
#include "support/network.h"

#include <netinet/in.h>
#include <stdlib.h>

static struct sockaddr_in loopback(in_port_t port) {
  return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
}

static int open_port(int type, in_port_t port, int backlog) {
  const struct sockaddr_in address = loopback(port);
  const int fd = socket(AF_INET, type, 0);
  REQUIRE(bind(fd, (const struct sockaddr *)&address, sizeof address) == 0);
  REQUIRE(type != SOCK_STREAM || listen(fd, backlog) == 0);
  return fd;
}

int main(int argc, char **argv) {
  REQUIRE(argc >= 3);
  if (!isolate_network()) {
    return EXIT_SKIP;
  }
  open_port(SOCK_DGRAM, 53, 0);
  open_port(SOCK_STREAM, 7001, 8);
  open_port(SOCK_STREAM, 7002, 0);
  const struct sockaddr_in full = loopback(7002);
  REQUIRE(connect(socket(AF_INET, SOCK_STREAM, 0), (const struct sockaddr *)&full, sizeof full) ==
          0);
  int input[2];
  REQUIRE(pipe(input) == 0 && dup2(input[0], STDIN_FILENO) == STDIN_FILENO);
  setenv("LD_PRELOAD", argv[1], 1);
  execv(argv[2], argv + 2);
  perror(argv[2]);
  return 1;
}
