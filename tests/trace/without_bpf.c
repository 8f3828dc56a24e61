/* Runs a command whose bpf system calls fail: without-bpf ERRNO COMMAND... */
#include "support/refuse.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int argc, char **argv) {
  if (argc > 2 && refuse_system_call(SYS_bpf, (int)strtol(argv[1], NULL, 10))) {
    execv(argv[2], argv + 2);
  }
  perror("without-bpf");
  return 1;
}
