/* with-backend MODE PROGRAM...: runs a test on one back end.
 *
 * MODE is a value of CURFEW_BACKEND, or the name of an errno: then the back end is `auto` and the
 * kernel refuses to set up rings with that error, and refuses clone3, as containers do. The test
 * finds MODE in TEST_BACKEND_MODE. */
#include "support/isolation.h"
#include "support/refuse.h"

#include <errno.h>
#include <linux/io_uring.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static int refusal_named(const char *mode) {
  return strcmp(mode, "EPERM") == 0    ? EPERM
         : strcmp(mode, "ENOSYS") == 0 ? ENOSYS
         : strcmp(mode, "ENOMEM") == 0 ? ENOMEM
                                       : 0;
}

/* In a child, since closing a ring disturbs the thread that made it. */
static bool kernel_allows_rings(void) {
  const pid_t child = fork();
  if (child == 0) {
    struct io_uring_params params = {.flags =
                                         IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN};
    _exit(syscall(SYS_io_uring_setup, 1, &params) < 0);
  }
  int status = 0;
  return waitpid(child, &status, 0) == child && status == 0;
}

int main(int argc, char **argv) {
  REQUIRE(argc >= 3);
  const char *mode = argv[1];
  const int refusal = refusal_named(mode);
  if (refusal != 0 && (!refuse_system_call(SYS_io_uring_setup, refusal) ||
                       !refuse_system_call(SYS_clone3, ENOSYS))) {
    puts("skipped: seccomp filters aren't available");
    return EXIT_SKIP;
  }
  if (refusal == 0 && strcmp(mode, "timerfd") != 0 && !kernel_allows_rings()) {
    puts("skipped: this kernel or sandbox refuses io_uring");
    return EXIT_SKIP;
  }
  setenv("CURFEW_BACKEND", refusal != 0 ? "auto" : mode, 1);
  setenv("TEST_BACKEND_MODE", mode, 1);
  execv(argv[2], argv + 2);
  perror(argv[2]);
  return 1;
}
