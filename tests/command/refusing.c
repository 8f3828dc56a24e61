/* refusing FACILITY PROGRAM...: runs a program in a sandbox that refuses one kernel facility. */
#include "support/isolation.h"
#include "support/refuse.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>

static const struct {
  const char *facility;
  long call;
} calls[] = {
    {"pidfd", SYS_pidfd_open},
    {"pidfd", SYS_pidfd_send_signal},
    {"pidfd", SYS_pidfd_getfd},
    {"io_uring", SYS_io_uring_setup},
    {"eBPF", SYS_bpf},
    {"timer", SYS_timer_create},
    {"epoll", SYS_epoll_create1},
    {"keeper", SYS_memfd_create},
    {"signals", SYS_kill},
    {"signals", SYS_pidfd_send_signal},
};

int main(int argc, char **argv) {
  REQUIRE(argc >= 3);
  for (size_t i = 0; i < sizeof calls / sizeof calls[0]; i++) {
    if (strcmp(argv[1], calls[i].facility) == 0 && !refuse_system_call(calls[i].call, EPERM)) {
      return EXIT_SKIP;
    }
  }
  execvp(argv[2], argv + 2);
  perror(argv[2]);
  return 1;
}
