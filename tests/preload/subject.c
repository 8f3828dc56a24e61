/* subject WAY PORT: connects to a port on loopback and waits in that way, then prints the result.
 * It is built both statically, for the watcher alone, and dynamically. */
#include <arpa/inet.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static struct sockaddr_in server = {.sin_family = AF_INET};
static char bytes[1 << 16];
static const char *way;

static int is(const char *name) { return strcmp(way, name) == 0; }

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static long read_by_ring(int fd) {
  struct io_uring_params layout = {0};
  const int ring = (int)syscall(SYS_io_uring_setup, 1, &layout);
  if (ring < 0) {
    exit(77);
  }
  char *queues = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
  struct io_uring_sqe *entry =
      mmap(NULL, sizeof *entry, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
  *entry =
      (struct io_uring_sqe){.opcode = IORING_OP_RECV, .fd = fd, .addr = (size_t)bytes, .len = 1};
  *(unsigned *)(queues + layout.sq_off.tail) = 1;
  syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0);
  const int result = ((struct io_uring_cqe *)(queues + layout.cq_off.cqes))->res;
  errno = -result;
  return result;
}

/* As in sshd, a call that the program doesn't make itself is fatal. */
static void confine(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_ppoll, 3, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_getsockopt, 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_utimensat, 1, 0),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
  };
  const struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (is("seccomp") ? syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter)
                    : prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) {
    exit(77);
  }
}

static long wait_on(int fd) {
  if (is("poll")) {
    poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1);
  } else if (is("select")) {
    fd_set set;
    FD_ZERO(&set);
    FD_SET(fd, &set);
    select(fd + 1, &set, NULL, NULL, NULL);
  } else if (is("epoll")) {
    const int epoll = epoll_create1(0);
    epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN});
    epoll_wait(epoll, &(struct epoll_event){0}, 1, -1);
  } else if (is("ring")) {
    return read_by_ring(fd);
  } else if (is("syscall")) {
    return syscall(SYS_read, fd, bytes, 1);
  } else if (is("write")) {
    while (send(fd, bytes, sizeof bytes, MSG_NOSIGNAL) > 0) {
    }
    return -1;
  } else if (is("ask")) {
    send(fd, "?", 1, 0);
  } else if (is("idle")) {
    sleep(1);
    return send(fd, "?", 1, MSG_NOSIGNAL);
  } else if (is("prctl") || is("seccomp")) {
    confine();
  } else if (is("no-fds")) {
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
  }
  return read(fd, bytes, 1);
}

static int run(void *unused) {
  (void)unused;
  const double start = seconds();
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  const long result = is("fastopen")
                          ? sendto(fd, "?", 1, MSG_FASTOPEN | MSG_NOSIGNAL, &server, sizeof server)
                      : connect(fd, &server, sizeof server) == 0 ? wait_on(fd)
                                                                 : -1;
  dprintf(STDOUT_FILENO, "%s %.4f\n", result < 0 ? strerrorname_np(errno) : "ok",
          seconds() - start);
  return result < 0;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    return 2;
  }
  way = argv[1];
  server.sin_port = htons((uint16_t)strtol(argv[2], NULL, 10));
  server.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  if (is("exec")) {
    confine();
    return execl(argv[0], argv[0], "read", argv[2], NULL);
  }
  static _Alignas(16) char stack[1 << 18];
  const long child = is("_Fork")       ? _Fork()
                     : is("SYS_clone") ? syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0)
                     : is("clone")     ? clone(run, stack + sizeof stack, SIGCHLD, NULL)
                                       : 0;
  int status = 0;
  return child == 0 ? run(NULL) : wait(&status) < 0 || status != 0;
}
