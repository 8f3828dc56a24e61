/* An interrupting scope ends every kind of blocked system call, even one that is retried. */
#include "support/isolation.h"
#include "support/network.h"
#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <mqueue.h>
#include <netdb.h>
#include <resolv.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define BRIEF CURFEW_MS(5)
#define INTERRUPTING SCOPE_OPTS(.flags = CURFEW_SCOPE_INTERRUPT)

static char plenty[4 << 20];
static const char *last_name;
/* Without /proc, a call whose number isn't in the code before it has no name. */
static bool has_proc = true;

static void check_stop(curfew_token scope, int64_t start, int error, bool by_cancel) {
  curfew_report report = EMPTY_REPORT;
  const int expected = by_cancel ? ECANCELED : ETIMEDOUT;
  REQUIRE(curfew_leave(scope, &report) == -expected && error == expected);
  REQUIRE(clock_ns() - start >= BRIEF && clock_ns() - start < GENEROUS && report.flags == 0);
  last_name = report.call;
}

/* `error` is an expression for the errno that the blocked call gives. */
#define ENDS_WITH(name, error)                                                                     \
  for (int by_cancel_ = 0; by_cancel_ < 2; by_cancel_++) {                                         \
    const int64_t start_ = clock_ns();                                                             \
    const curfew_token scope_ = curfew_enter(by_cancel_ ? AMPLE : BRIEF, INTERRUPTING);            \
    struct canceller *canceller_ = by_cancel_ ? cancel_later(scope_, BRIEF) : NULL;                \
    check_stop(scope_, start_, error, by_cancel_);                                                 \
    REQUIRE(canceller_ == NULL || join_canceller(canceller_) == 0);                                \
    REQUIRE(strstr(last_name, name) != NULL || (!has_proc && strcmp(last_name, "syscall") == 0));  \
  }
#define ENDS(name, call) ENDS_WITH(name, TEMP_FAILURE_RETRY(call) < 0 ? errno : 0)

static void check_stream(struct stream stream) {
  char byte = 0;
  if ((fcntl(stream.reader, F_GETFL) & O_NONBLOCK) != 0) {
    return;
  }
  ENDS("read", read(stream.reader, &byte, 1));
  ENDS("readv", readv(stream.reader, &(struct iovec){&byte, 1}, 1));
  ENDS("read", syscall(SYS_read, stream.reader, &byte, 1));
  FILE *file = fdopen(dup(stream.reader), "r");
  ENDS_WITH("read", (clearerr(file), fgetc(file) == EOF ? errno : 0));
  fclose(file);
  /* A write that has moved bytes keeps its count, and the scope says what happened. */
  const curfew_token scope = curfew_enter(CURFEW_MS(50), INTERRUPTING);
  const ssize_t sent = write(stream.writer, plenty, sizeof plenty);
  curfew_report report = EMPTY_REPORT;
  REQUIRE(curfew_leave(scope, &report) == -ETIMEDOUT && strcmp(report.call, "write") == 0);
  REQUIRE(sent > 0 && sent < (ssize_t)sizeof plenty);
  ssize_t more = 0;
  ssize_t total = sent;
  ENDS_WITH("write", ({
              while ((more = write(stream.writer, plenty, sizeof plenty)) > 0) {
                total += more;
              }
              errno;
            }));
  REQUIRE(curfew_read_exact(stream.reader, plenty, (size_t)total, NULL) == 0);
  ENDS("read", read(stream.reader, &byte, 1));
}

static void streams(void) { for_every_stream(check_stream); }

static void other_fds(void) {
  const int fds[] = {eventfd(0, 0), inotify_init(), socket(AF_INET, SOCK_DGRAM, 0)};
  for (size_t i = 0; i < COUNT_OF(fds); i++) {
    ENDS("read", read(fds[i], plenty, 1024));
  }
  ENDS("recv", recv(fds[2], plenty, 1, 0));
  const struct timeval minute = {60, 0};
  REQUIRE(setsockopt(fds[2], SOL_SOCKET, SO_RCVTIMEO, &minute, sizeof minute) == 0);
  ENDS("recvmsg", recvmsg(fds[2], &(struct msghdr){0}, 0));
}

static void connections(void) {
  const struct listener silent = open_silent_listener("127.0.0.1", 0);
  const struct listener unvisited = open_listener("127.0.0.1", 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  ENDS("connect", connect(fd, (const struct sockaddr *)&silent.address, sizeof silent.address));
  ENDS("accept", accept(unvisited.fd, NULL, NULL));
  ENDS("accept", accept4(unvisited.fd, NULL, NULL, 0));
}

static void lingering_close(void) {
  const struct stream stream = open_stream(TCP_SOCKET, true);
  while (write(stream.writer, plenty, sizeof plenty) > 0) {
  }
  const struct linger minute = {.l_onoff = 1, .l_linger = 60};
  REQUIRE(setsockopt(stream.writer, SOL_SOCKET, SO_LINGER, &minute, sizeof minute) == 0);
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(BRIEF, INTERRUPTING);
  REQUIRE(close(stream.writer) == 0);
  check_stop(scope, start, ETIMEDOUT, false);
  REQUIRE(strcmp(last_name, "close") == 0 && fcntl(stream.writer, F_GETFD) < 0);
}

static void polls_and_sleeps(void) {
  const int fd = eventfd(0, 0);
  const int epoll = epoll_create1(0);
  struct timespec minute = {60, 0};
  struct pollfd polled = {fd, POLLIN, 0};
  struct epoll_event event;
  fd_set set;
  FD_ZERO(&set);
  FD_SET(fd, &set);
  ENDS("poll", poll(&polled, 1, -1));
  ENDS("ppoll", ppoll(&polled, 1, &minute, NULL));
  ENDS("select", select(fd + 1, &set, NULL, NULL, NULL));
  ENDS("select", pselect(fd + 1, &set, NULL, NULL, &minute, NULL));
  ENDS("epoll_wait", epoll_wait(epoll, &event, 1, 60000));
  ENDS("epoll_wait", epoll_pwait(epoll, &event, 1, -1, NULL));
  ENDS("sleep", nanosleep(&minute, NULL));
  ENDS("sleep", usleep(60000000));
  /* Without /proc, stray values in the unused arguments could make it look like a futex wait. */
  ENDS("sleep", syscall(SYS_nanosleep, &minute, NULL, NULL, NULL));
  ENDS_WITH("sleep", sleep(60) != 0 ? errno : 0);
  ENDS_WITH("sleep", clock_nanosleep(CLOCK_REALTIME, 0, &minute, NULL));
}

/* The children wait for an input that ends with this process. */
static void children(void) {
  const struct stream input = open_stream(PIPE, false);
  REQUIRE(dup2(input.reader, STDIN_FILENO) == 0 && fcntl(input.writer, F_SETFD, FD_CLOEXEC) == 0);
  const pid_t child = fork();
  if (child == 0) {
    close(input.writer);
    _exit(read(STDIN_FILENO, plenty, 1) != 0);
  }
  ENDS("waitpid", waitpid(child, NULL, 0));
  ENDS("waitid", waitid(P_PID, (id_t)child, &(siginfo_t){0}, WEXITED));
  ENDS("waitpid", system("cat"));
  ENDS("waitpid", pclose(popen("cat", "r")));
}

static void locks_and_fifos(void) {
  char path[] = "/tmp/curfew-test-XXXXXX";
  const int held = mkstemp(path);
  const int wanted = open(path, O_RDWR);
  struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
  REQUIRE(flock(held, LOCK_EX) == 0 && fcntl(held, F_OFD_SETLK, &whole) == 0);
  REQUIRE(unlink(path) == 0 && mkfifo(path, 0600) == 0);
  ENDS("flock", flock(wanted, LOCK_EX));
  ENDS("fcntl", fcntl(wanted, F_SETLKW, &whole));
  ENDS("fcntl", lockf(wanted, F_LOCK, 0));
  ENDS("open", open(path, O_RDONLY));
  ENDS_WITH("open", fopen(path, "w") == NULL ? errno : 0);
  unlink(path);
}

static void queues_and_signals(void) {
  char name[32];
  snprintf(name, sizeof name, "/curfew-test-%d", getpid());
  const mqd_t queue =
      mq_open(name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 8});
  if (queue >= 0) {
    mq_unlink(name);
    ENDS("mq_receive", mq_receive(queue, plenty, 8, NULL));
    REQUIRE(mq_send(queue, "x", 1, 0) == 0);
    ENDS("mq_send", mq_send(queue, "x", 1, 0));
  }
  const int old_queue = msgget(IPC_PRIVATE, 0600);
  if (old_queue >= 0) {
    ENDS("msgrcv", msgrcv(old_queue, plenty, 8, 0, 0));
    msgctl(old_queue, IPC_RMID, NULL);
  }
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGUSR2);
  ENDS("sigwait", sigtimedwait(&set, NULL, &(struct timespec){60, 0}));
  if (ON_GLIBC) { /* musl 1.2.3's gives -1 for any error */
    ENDS_WITH("sigwait", sigwait(&set, &(int){0}));
  }
  ENDS("sigsuspend", sigsuspend(&set));
  ENDS("p", pause()); /* it is ppoll on some processors */
}

static void resolver(void) {
  if (!isolate_network()) {
    _exit(EXIT_SKIP);
  }
  const struct sockaddr_in silent = {AF_INET, htons(53), {htonl(INADDR_LOOPBACK)}, {0}};
  REQUIRE(bind(socket(AF_INET, SOCK_DGRAM, 0), (const struct sockaddr *)&silent, sizeof silent) ==
          0);
  struct addrinfo *list = NULL;
  const int stop = ETIMEDOUT;
  for (int which = 0; which < 3; which++) {
    const int64_t start = clock_ns();
    const curfew_token scope = curfew_enter(BRIEF, INTERRUPTING);
    REQUIRE(which == 0   ? getaddrinfo("silent.test", NULL, NULL, &list) != 0
            : which == 1 ? gethostbyname("silent.test") == NULL
                         : res_query("silent.test", C_IN, T_TXT, (unsigned char *)plenty, 512) < 0);
    check_stop(scope, start, stop, false);
  }
}

static sem_t semaphore;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static bool told;

static void *release_one_by_one(void *unused) {
  pthread_mutex_lock(&mutex);
  sem_post(&semaphore);
  plain_sleep(4 * BRIEF);
  pthread_mutex_unlock(&mutex);
  plain_sleep(4 * BRIEF);
  pthread_mutex_lock(&mutex);
  told = true;
  pthread_cond_signal(&condition);
  pthread_mutex_unlock(&mutex);
  plain_sleep(4 * BRIEF);
  return unused;
}

static void other_peoples_locks(void) {
  sem_init(&semaphore, 0, 0);
  const struct timespec later = {time(NULL) + 60, 0};
  const curfew_token scope = curfew_enter(0, INTERRUPTING);
  const pthread_t other = start_thread(release_one_by_one, NULL);
#ifdef __x86_64__
  REQUIRE(sem_timedwait(&semaphore, &later) == 0);
#else
  REQUIRE(sem_wait(&semaphore) == 0);
#endif
  REQUIRE(pthread_mutex_timedlock(&mutex, &later) == 0);
  while (!told) {
    REQUIRE(pthread_cond_timedwait(&condition, &mutex, &later) == 0);
  }
  REQUIRE(pthread_timedjoin_np(other, NULL, &later) == 0);
  curfew_leave(scope, NULL);
}

static void (*const groups[])(void) = {streams,         other_fds,          connections,
                                       lingering_close, polls_and_sleeps,   children,
                                       locks_and_fifos, queues_and_signals, other_peoples_locks};

TEST(every_blocked_call_ends_with_the_scopes_error) {
  for (size_t i = 0; i < COUNT_OF(groups); i++) {
    run_in_child(groups[i]);
  }
}

static size_t group;

/* As after setuid, which hides a process's calls in /proc from itself. */
static void run_unseen(void) {
  REQUIRE(geteuid() != 0 || setuid(65534) == 0);
  prctl(PR_SET_DUMPABLE, 0);
  has_proc = false;
  groups[group]();
}

TEST(it_ends_without_proc_too) {
  if (!ON_GLIBC) {
    skip(); /* musl's code doesn't show a call's number */
  }
  for (group = 0; group < COUNT_OF(groups); group++) {
    run_in_child(run_unseen);
  }
}

TEST(libcs_resolver_gives_up) {
  if (!ON_GLIBC) {
    skip(); /* musl's ignores errors until its own time is up */
  }
  run_in_child(resolver);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_blocked_call_ends_with_the_scopes_error),
      cmocka_unit_test(it_ends_without_proc_too),
      cmocka_unit_test(libcs_resolver_gives_up),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
