/* The shim as a guest: signals, fork, exec, and hosts that do as they like with fds. */
#include "preload/links.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <wchar.h>

#ifdef __SANITIZE_THREAD__
/* ThreadSanitizer puts handlers off until it is ready, and turns vfork into fork. */
#define SKIP_UNDER_TSAN() skip()
#else
#define SKIP_UNDER_TSAN()
#endif

static char byte;
static volatile sig_atomic_t signals;
static int handlers_fd;
static volatile sig_atomic_t handlers_errno;
static sigjmp_buf way_out;

static void count_signal(int number) { signals += number != 0; }
static void jump_out(int number) { siglongjmp(way_out, number); }

static void read_in_handler(int number) {
  const int callers = errno;
  handlers_errno = read(handlers_fd, &byte, 1) < 0 ? errno : number;
  errno = callers;
}

static void handle(int number, void (*handler)(int), int flags) {
  sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL);
}

static void alarm_every(int microseconds) {
  setitimer(ITIMER_REAL, &(struct itimerval){{0, microseconds}, {0, microseconds}}, NULL);
}

static bool times_out(int fd) { return read(fd, &byte, 1) == -1 && errno == ETIMEDOUT; }

TEST(a_client_that_retries_on_eintr_and_eagain_still_ends) {
  handle(SIGALRM, count_signal, 0);
  for (int non_blocking = 0; non_blocking < 2; non_blocking++) {
    const struct link link = open_link(PATIENT);
    if (non_blocking) {
      set_non_blocking(link.client);
    }
    alarm_every(5000);
    const int64_t start = clock_ns();
    int retries = 0;
    while (read(link.client, &byte, 1) < 0 && errno == (non_blocking ? EAGAIN : EINTR)) {
      retries++;
      usleep(non_blocking ? 1000 : 0);
    }
    assert_int_equal(errno, ETIMEDOUT);
    alarm_every(0);
    assert_took(start, LONG_LIMIT);
    assert_true(retries > 0);
    close_link(link);
  }
}

TEST(a_read_restarts_or_not_by_the_handler_that_ran) {
  SKIP_UNDER_TSAN();
  handle(SIGUSR1, count_signal, 0);
  handle(SIGALRM, count_signal, SA_RESTART);
  struct link link = open_link(PATIENT);
  signals = 0;
  alarm_every(5000);
  assert_expires(LONG_LIMIT, read(link.client, &byte, 1));
  assert_true(signals > 0);
  close_link(link);

  link = open_link(ROOMY);
  handle(SIGUSR1, count_signal, SA_RESTART);
  handle(SIGALRM, count_signal, 0);
  assert_fails_with(EINTR, read(link.client, &byte, 1));
  alarm_every(0);
  close_link(link);
}

static void *do_nothing(void *unused) { return unused; }

/* With threads, the shim waits in slices of the shortest limit, and the signal comes as one ends.
 */
TEST(a_handled_signal_always_interrupts_epoll_wait) {
  SKIP_UNDER_TSAN();
  join_thread(start_thread(do_nothing, NULL));
  handle(SIGALRM, count_signal, SA_RESTART);
  const int epoll = epoll_create1(0);
  for (int round = 0; round < 8; round++) {
    signals = 0;
    const suseconds_t first = LIMIT / 1000 * (1 + round % 2);
    /* The second signal is for a thread that was kept from running until after the first. */
    setitimer(ITIMER_REAL, &(struct itimerval){{5, 0}, {0, first}}, NULL);
    const bool in_time = signals == 0;
    assert_fails_with(EINTR, epoll_wait(epoll, &(struct epoll_event){0}, 1, 60000));
    assert_true(signals == 1 || !in_time);
  }
  alarm_every(0);
  close(epoll);
}

TEST(the_program_reads_back_its_own_handlers) {
  struct sigaction found;
  handle(SIGUSR1, count_signal, SA_RESTART);
  sigaction(SIGUSR1, NULL, &found);
  assert_ptr_equal(found.sa_handler, count_signal);
  assert_int_equal(found.sa_flags & (SA_RESTART | SA_SIGINFO), SA_RESTART);
  assert_ptr_equal(signal(SIGUSR1, SIG_IGN), count_signal);
  assert_ptr_equal(signal(SIGUSR1, SIG_DFL), SIG_IGN);
}

TEST(a_shorter_limit_of_the_programs_own_keeps_its_meaning) {
  const struct link link = open_link(ROOMY);
  const struct timeval own = {0, 20000};
  setsockopt(link.client, SOL_SOCKET, SO_RCVTIMEO, &own, sizeof own);
  int64_t start = clock_ns();
  assert_fails_with(EAGAIN, read(link.client, &byte, 1));
  assert_took(start, CURFEW_MS(20));
  peer_send(link.peer, "x");
  assert_int_equal(read(link.client, &byte, 1), 1);
  close_link(link);

  const struct listener silent = open_silent_listener(ROOMY, 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &own, sizeof own);
  start = clock_ns();
  assert_fails_with(EINPROGRESS,
                    connect(fd, (struct sockaddr *)&silent.address, sizeof silent.address));
  assert_took(start, CURFEW_MS(20));
  close(fd);
  close_listener(&silent);
}

TEST(a_closed_peer_still_raises_sigpipe_and_an_expiry_does_not) {
  handle(SIGPIPE, count_signal, 0);
  signals = 0;
  struct link link = open_unix_link();
  assert_true(times_out(link.client));
  assert_fails_with(ETIMEDOUT, write(link.client, "x", 1));
  assert_int_equal(signals, 0);
  close_link(link);

  link = open_unix_link();
  close(link.peer);
  assert_int_equal(read(link.client, &byte, 1), 0);
  assert_fails_with(EPIPE, send(link.client, "x", 1, MSG_NOSIGNAL));
  assert_fails_with(EPIPE, write(link.client, "x", 1));
  assert_int_equal(signals, 1);
  close(link.client);
}

TEST(a_handler_that_interrupts_one_wait_can_time_out_in_another) {
  SKIP_UNDER_TSAN();
  const struct link outer = open_link(PATIENT);
  const struct link inner = open_link(STRICT);
  handlers_fd = inner.client;
  handle(SIGALRM, read_in_handler, SA_RESTART);
  ualarm(10000, 0);
  assert_expires(LONG_LIMIT, read(outer.client, &byte, 1));
  assert_int_equal(handlers_errno, ETIMEDOUT);
  close_link(outer);
  close_link(inner);
}

static void *read_for_ever(void *fd) { return AS_RESULT(read(*(int *)fd, &(char){0}, 1)); }

TEST(a_wait_can_be_left_by_longjmp_or_thread_cancellation) {
  if (SANITIZED) {
    skip(); /* the sanitizers lose track of the frames that are jumped over */
  }
  static struct link link;
  link = open_link(ROOMY);
  handle(SIGALRM, jump_out, 0);
  if (sigsetjmp(way_out, 1) == 0) {
    ualarm(10000, 0);
    read_for_ever(&link.client);
    fail();
  }
  const pthread_t reader = start_thread(read_for_ever, &link.client);
  plain_sleep(DRIP);
  pthread_cancel(reader);
  assert_int_equal(join_thread(reader), (intptr_t)PTHREAD_CANCELED);
  close_link(link);

  link = open_link(STRICT);
  assert_expires(LIMIT, read(link.client, &byte, 1));
  close_link(link);
}

TEST(copies_of_a_socket_share_its_clocks) {
  const struct link link = open_link(REPLYING);
  const int copies[] = {dup(link.client), fcntl(link.client, F_DUPFD_CLOEXEC, 100),
                        dup3(link.client, 200, O_CLOEXEC)};
  const int64_t start = clock_ns();
  assert_int_equal(write(link.client, "?", 1), 1);
  close(link.client);
  for (size_t i = 0; i < COUNT_OF(copies); i++) {
    assert_true(times_out(copies[i]));
    close(copies[i]);
  }
  assert_took(start, LONG_LIMIT);
  close(link.peer);
}

TEST(a_socket_that_arrives_in_a_message_is_covered) {
  const struct stream pair = open_stream(UNIX_SOCKET, false);
  const struct link link = open_link(STRICT);
  union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
  } control = {{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
  memcpy(CMSG_DATA(&control.header), &link.client, sizeof(int));
  struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                           .msg_iovlen = 1,
                           .msg_control = &control,
                           .msg_controllen = sizeof control};
  assert_int_equal(sendmsg(pair.writer, &message, 0), 1);
  close(link.client);
  assert_int_equal(recvmsg(pair.reader, &message, 0), 1);
  int arrived = -1;
  memcpy(&arrived, CMSG_DATA(&control.header), sizeof arrived);
  assert_expires(LIMIT, read(arrived, &byte, 1));
  close_link((struct link){arrived, link.peer});
  close_stream(pair);
}

TEST(an_expiry_in_a_forked_child_is_not_an_end_of_file_in_the_parent) {
  const struct link link = open_unix_link();
  const pid_t child = fork();
  if (child == 0) {
    _exit(times_out(link.client) ? 0 : 1);
  }
  assert_child_passes(child);
  assert_true(times_out(link.client));
  close_link(link);
}

/* The kernel does this by itself when it reuses a socket's memory. */
TEST(a_new_socket_with_an_expired_ones_timestamps_is_healthy) {
  const struct link link = open_link(STRICT);
  const struct stream pair = open_stream(UNIX_SOCKET, false);
  struct stat old;
  assert_true(times_out(link.client));
  assert_return_code(fstat(link.client, &old), errno);
  assert_return_code(futimens(pair.writer, (struct timespec[]){old.st_atim, old.st_mtim}), errno);
  assert_int_equal(write(dup2(pair.writer, link.peer), "x", 1), 1);
  close_stream(pair);
  close_link(link);
}

TEST(a_forked_child_leaves_its_parents_epoll_alone) {
  const struct link link = open_link(STRICT);
  const int epoll = epoll_create1(0);
  epoll_ctl(epoll, EPOLL_CTL_ADD, link.client, &(struct epoll_event){.events = EPOLLIN});
  const pid_t child = fork();
  if (child == 0) {
    _exit(epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, 150));
  }
  assert_child_passes(child);
  peer_send(link.peer, "x");
  assert_int_equal(read(link.client, &byte, 1), 1);
  close(epoll);
  close_link(link);
}

/* The child's half is in main. */
TEST(a_connection_keeps_its_age_through_vfork_and_exec_and_the_parent_its_clocks) {
  static struct link mortal;
  static struct link asked;
  mortal = open_link(MORTAL);
  asked = open_link(REPLYING);
  assert_int_equal(write(asked.client, "?", 1), 1);
  peer_send(mortal.peer, "x");
  plain_sleep(LONG_LIMIT);
  // NOLINTBEGIN(clang-analyzer-*.vfork,clang-analyzer-unix.Vfork): as real programs do
  const pid_t child = vfork();
  if (child == 0) {
    dup2(mortal.client, STDIN_FILENO);
    dup2(mortal.client, asked.client);
    closefrom(3);
    execl("/proc/self/exe", "host", "read-stdin", NULL);
    _exit(2);
  }
  // NOLINTEND(clang-analyzer-*.vfork,clang-analyzer-unix.Vfork)
  assert_child_passes(child);
  assert_true(times_out(asked.client));
  close_link(mortal);
  close_link(asked);
}

static void overwrite_every_fd(void) {
  const int before = count_fds();
  struct link link = open_link(STRICT);
  REQUIRE(times_out(link.client));
  REQUIRE(count_fds() == before + 2);

  /* Out of the shim's sight, the expired socket's number comes to mean a file. */
  const int file = memfd_create("data", 0);
  const int expired = link.client;
  REQUIRE(syscall(SYS_close_range, expired, expired, 0) == 0 || errno == ENOSYS);
  REQUIRE(syscall(SYS_fcntl, file, F_DUPFD, expired) >= expired);
  for (int fd = 3; fd < 64; fd++) {
    REQUIRE(fd == file || (fd == expired && fcntl(fd, F_GET_SEALS) >= 0) || dup2(file, fd) == fd);
  }
  REQUIRE(write(expired, "kept", 4) == 4);
  link = open_link(STRICT);
  REQUIRE(times_out(link.client));
  struct stat status;
  REQUIRE(fstat(file, &status) == 0 && status.st_size == 4);

  closefrom(3);
  link = open_link(STRICT);
  REQUIRE(times_out(link.client));
}

TEST(a_host_may_close_or_overwrite_every_fd) { run_in_child(overwrite_every_fd); }

TEST(lines_wide_streams_and_formatted_output_time_out) {
  const struct link links[] = {open_link(STRICT), open_link(STRICT), open_unix_link()};
  FILE *narrow = fdopen(links[0].client, "r");
  char line[16];
  peer_send(links[0].peer, "one\n");
  assert_string_equal(fgets(line, sizeof line, narrow), "one\n");
  assert_expires(LIMIT, fgets(line, sizeof line, narrow) == NULL ? -1 : 0);
  assert_true(ferror(narrow) && !feof(narrow) && fileno(narrow) == links[0].client);
  FILE *wide = fdopen(links[1].client, "r");
  assert_expires(LIMIT, fgetwc(wide) == WEOF ? -1 : 0);
  FILE *out = fdopen(links[2].client, "w");
  fill(links[2].client);
  fprintf(out, "%d", 1);
  assert_expires(LIMIT, fflush(out));
  fclose(narrow);
  fclose(wide);
  fclose(out);
  for (size_t i = 0; i < COUNT_OF(links); i++) {
    close(links[i].peer);
  }
}

int main(int argc, char **argv) {
  if (argc > 1) {
    return times_out(STDIN_FILENO) ? 0 : 1;
  }
  run_under_shim(argv);
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_client_that_retries_on_eintr_and_eagain_still_ends),
      cmocka_unit_test(a_read_restarts_or_not_by_the_handler_that_ran),
      cmocka_unit_test(a_handled_signal_always_interrupts_epoll_wait),
      cmocka_unit_test(the_program_reads_back_its_own_handlers),
      cmocka_unit_test(a_shorter_limit_of_the_programs_own_keeps_its_meaning),
      cmocka_unit_test(a_closed_peer_still_raises_sigpipe_and_an_expiry_does_not),
      cmocka_unit_test(a_handler_that_interrupts_one_wait_can_time_out_in_another),
      cmocka_unit_test(a_wait_can_be_left_by_longjmp_or_thread_cancellation),
      cmocka_unit_test(copies_of_a_socket_share_its_clocks),
      cmocka_unit_test(a_socket_that_arrives_in_a_message_is_covered),
      cmocka_unit_test(an_expiry_in_a_forked_child_is_not_an_end_of_file_in_the_parent),
      cmocka_unit_test(a_new_socket_with_an_expired_ones_timestamps_is_healthy),
      cmocka_unit_test(a_forked_child_leaves_its_parents_epoll_alone),
      cmocka_unit_test(a_connection_keeps_its_age_through_vfork_and_exec_and_the_parent_its_clocks),
      cmocka_unit_test(a_host_may_close_or_overwrite_every_fd),
      cmocka_unit_test(lines_wide_streams_and_formatted_output_time_out),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
