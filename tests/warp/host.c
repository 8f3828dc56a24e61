/* The shim as a guest: in constructors, signal handlers and children, and beside a busy program. */
#include "virtual.h"

#include <linux/futex.h>
#include <poll.h>
#include <pty.h>
#include <semaphore.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

extern long seconds_slept_early;

TEST(hooks_work_from_an_early_constructor) {
  assert_in_range(seconds_slept_early, HOUR_S, HOUR_S + 3);
}

static void sleep_two_hours(int signal) {
  (void)signal;
  sleep(2 * HOUR_S);
}

TEST(a_signal_handler_can_sleep_past_the_deadline_that_it_interrupted) {
  struct sigaction action = {.sa_handler = sleep_two_hours};
  memset(&action.sa_mask, 0xff, sizeof action.sa_mask); /* even the signals that libc reserves */
  assert_int_equal(sigaction(SIGALRM, &action, NULL), 0);
  const int64_t start = clock_ns();
  alarm(60);
  assert_int_equal(poll(NULL, 0, HOUR_S * 1000) == -1 ? errno : 0, EINTR);
  assert_took(start, 2 * HOUR + CURFEW_SEC(60));
}

static void set_an_alarm(int signal) {
  (void)signal;
  alarm(HOUR_S);
}

TEST(a_signal_handler_can_set_a_process_s_first_timer) {
  const int64_t start = clock_ns();
  const pid_t child = fork();
  if (child == 0) {
    const sigset_t set = blocked(SIGALRM);
    on_signal(SIGUSR1, set_an_alarm);
    raise(SIGUSR1);
    _exit(sigwaitinfo(&set, NULL) != SIGALRM);
  }
  assert_child_succeeds(child);
  assert_took(start, HOUR);
}

static sigjmp_buf escape;
static void jump_out(int signal) { siglongjmp(escape, signal); }

/* Blocks with no deadline of its own for two hours, and fails if anything interrupts that. */
static void assert_nothing_is_left_waiting(void) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  const int64_t start = clock_ns();
  const pid_t child = fork();
  if (child == 0) {
    _exit((int)sleep(2 * HOUR_S));
  }
  close(ends[1]);
  assert_int_equal(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, -1), 1);
  assert_took(start, 2 * HOUR);
  assert_child_succeeds(child);
  close(ends[0]);
}

TEST(a_wait_that_was_left_by_longjmp_interrupts_nothing_later) {
  on_signal(SIGALRM, jump_out);
  if (sigsetjmp(escape, 1) == 0) {
    alarm(60);
    sleep(HOUR_S);
    fail();
  }
  assert_nothing_is_left_waiting();
}

static void *sleep_an_hour(void *unused) {
  sleep(HOUR_S);
  return unused;
}

TEST(a_sleep_can_be_cancelled) {
  if (SANITIZED) {
    skip(); /* the sanitizers lose track of a stack that is unwound through their interceptors */
  }
  pthread_t thread;
  void *result = NULL;
  pthread_create(&thread, NULL, sleep_an_hour, NULL);
  sleep(60);
  pthread_cancel(thread);
  assert_takes(0, pthread_join(thread, &result), 0);
  assert_ptr_equal(result, PTHREAD_CANCELED);
  assert_nothing_is_left_waiting();
}

TEST(children_share_the_clock_even_with_an_empty_environment) {
  char *const argv[] = {"sleep", "1h", NULL};
  char *const empty[] = {NULL};
  const int64_t start = clock_ns();
  pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork): under test */
  if (child == 0) {
    usleep(1000); /* NOLINT(clang-analyzer-unix.Vfork) */
    execve("/bin/sleep", argv, empty);
    _exit(1);
  }
  assert_child_succeeds(child);
  assert_int_equal(posix_spawnp(&child, "sleep", NULL, NULL, argv, empty), 0);
  assert_child_succeeds(child);
  if ((child = fork()) == 0) {
    sleep(HOUR_S);
    closefrom(3);
    execle("/bin/sleep", "sleep", "1h", NULL, empty);
    _exit(1);
  }
  assert_child_succeeds(child);
  assert_took(start, 4 * HOUR);
}

static int use_a_shell_with_no_environment(void) {
  char line[32] = "";
  clearenv();
  FILE *output = popen("/bin/sleep 1h; echo \"$0\" 'it'\\''s' $#", "r");
  return fgets(line, sizeof line, output) == NULL || strcmp(line, "sh it's 0\n") != 0 ||
         pclose(output) != 0 || system("/bin/sleep 1h; exit 7") != W_EXITCODE(7, 0) ||
         system(NULL) == 0 || environ != NULL;
}

TEST(so_do_the_children_of_system_and_popen) {
  const int64_t start = clock_ns();
  const pid_t child = fork();
  if (child == 0) {
    _exit(use_a_shell_with_no_environment());
  }
  assert_child_succeeds(child);
  assert_took(start, 2 * HOUR);
}

TEST(a_killed_sleeper_s_deadline_is_forgotten) {
  const pid_t child = fork();
  if (child == 0) {
    _exit((int)sleep(HOUR_S));
  }
  sleep(60);
  kill(child, SIGKILL);
  waitpid(child, NULL, 0);
  assert_nothing_is_left_waiting();
}

static void *spin_then_write(void *fd) {
  spin_for(CURFEW_MS(200));
  return write(*(int *)fd, "x", 1) == 1 ? NULL : fd;
}

TEST(time_keeps_its_pace_while_a_thread_works_and_short_waits_still_end) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  const int64_t start = clock_ns();
  pthread_t thread;
  pthread_create(&thread, NULL, spin_then_write, &ends[1]);
  assert_takes(CURFEW_MS(20), usleep(20000), 0);
  assert_int_equal(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, HOUR_S * 1000), 1);
  assert_took(start, CURFEW_MS(200));
  pthread_join(thread, NULL);
}

static void *yield_by_sleeping(void *done) {
  uint32_t word = 0;
  for (int i = 0; i < 200; ++i) {
    usleep(0);
    syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &(struct timespec){0});
  }
  sem_post(done);
  return NULL;
}

TEST(a_wait_of_no_length_is_not_taken_for_an_endless_one) {
  sem_t done;
  sem_init(&done, 0, 0);
  pthread_t thread;
  pthread_create(&thread, NULL, yield_by_sleeping, &done);
  assert_takes(0, sem_timedwait(&done, IN_AN_HOUR(CLOCK_REALTIME)), 0);
  pthread_join(thread, NULL);
}

static void *spin_after_a_sleep(void *done) {
  sleep(HOUR_S);
  while (!atomic_load((atomic_bool *)done)) {
  }
  return NULL;
}

TEST(a_wait_from_before_a_jump_ends_on_time_though_the_tree_stays_busy) {
  atomic_bool done = false;
  pthread_t thread;
  pthread_create(&thread, NULL, spin_after_a_sleep, &done);
  assert_takes(HOUR + CURFEW_MS(100), usleep(HOUR_S * 1000000U + 100000), 0);
  atomic_store(&done, true);
  pthread_join(thread, NULL);
}

static int send_byte(int fd) { return (int)write(fd, "x", 1); }
/* stdio's own write passes through no hook. */
static int print_byte(int fd) { return dprintf(fd, "x"); }

/* Sends `rounds` requests, each in `parts` writes, to a child that answers with one byte. */
static void converse(int near, int far, int rounds, int parts, int (*put)(int)) {
  char byte = 'x';
  const pid_t child = fork();
  if (child == 0) {
    for (int got = 1; got <= rounds * parts; ++got) {
      if (read(far, &byte, 1) != 1 || (got % parts == 0 && write(far, &byte, 1) != 1)) {
        _exit(1);
      }
    }
    _exit(0);
  }
  for (int round = 0; round < rounds; ++round) {
    for (int part = 0; part < parts; ++part) {
      assert_int_equal(put(near), 1);
    }
    assert_int_equal(poll(&(struct pollfd){near, POLLIN, 0}, 1, HOUR_S * 1000), 1);
    assert_int_equal(read(near, &byte, 1), 1);
  }
  assert_child_succeeds(child);
}

TEST(a_reply_within_the_tree_is_never_overtaken) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
  converse(ends[0], ends[1], 5000, 1, send_byte);
}

TEST(nor_is_one_that_tcp_holds_back_for_an_acknowledgement) {
  int ends[2];
  connect_pair(ends);
  converse(ends[0], ends[1], 8, 2, send_byte);
  converse(ends[0], ends[1], 8, 2, print_byte);
}

TEST(nor_is_one_that_crosses_a_terminal) {
  struct termios modes = {0};
  cfmakeraw(&modes);
  int near = -1;
  int far = -1;
  if (openpty(&near, &far, NULL, &modes, NULL) != 0) {
    skip(); /* there is no /dev/ptmx */
  }
  converse(near, far, 2000, 1, send_byte);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(hooks_work_from_an_early_constructor),
      cmocka_unit_test(a_signal_handler_can_sleep_past_the_deadline_that_it_interrupted),
      cmocka_unit_test(a_signal_handler_can_set_a_process_s_first_timer),
      cmocka_unit_test(a_wait_that_was_left_by_longjmp_interrupts_nothing_later),
      cmocka_unit_test(a_sleep_can_be_cancelled),
      cmocka_unit_test(children_share_the_clock_even_with_an_empty_environment),
      cmocka_unit_test(so_do_the_children_of_system_and_popen),
      cmocka_unit_test(a_killed_sleeper_s_deadline_is_forgotten),
      cmocka_unit_test(time_keeps_its_pace_while_a_thread_works_and_short_waits_still_end),
      cmocka_unit_test(a_wait_of_no_length_is_not_taken_for_an_endless_one),
      cmocka_unit_test(a_wait_from_before_a_jump_ends_on_time_though_the_tree_stays_busy),
      cmocka_unit_test(a_reply_within_the_tree_is_never_overtaken),
      cmocka_unit_test(nor_is_one_that_tcp_holds_back_for_an_acknowledgement),
      cmocka_unit_test(nor_is_one_that_crosses_a_terminal),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
