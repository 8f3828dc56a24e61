/* Nothing that a command started outlives a timeout, however it hides and whatever the kernel
 * refuses. Each shape of tree meets each kind of sandbox. */
#include "process/fixtures.h"
#include "support/refuse.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define LIMIT CURFEW_MS(20)
#define GRACE CURFEW_MS(60)

static int daemon_grandchild(void *line, __attribute__((unused)) int reply_fd) {
  if (fork() == 0) {
    setsid();
    if (fork() != 0) {
      _exit(0);
    }
    /* A name that looks like the rest of a line of /proc/PID/stat. */
    prctl(PR_SET_NAME, "x) Z 1 \n(");
  } else {
    wait(NULL);
  }
  report_ready(line);
  linger();
}

static int stopped_child(void *line, __attribute__((unused)) int reply_fd) {
  const pid_t child = fork();
  if (child == 0) {
    setsid();
    raise(SIGSTOP);
    linger();
  }
  waitpid(child, NULL, WUNTRACED);
  report_ready(line);
  linger();
}

static void *fork_and_linger(void *line) {
  if (fork() != 0) {
    report_ready(line);
  }
  linger();
}

/* Its first thread is a zombie, and its child belongs to another thread. */
static int child_of_a_thread(void *line, __attribute__((unused)) int reply_fd) {
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, fork_and_linger, line) == 0);
  return (int)syscall(SYS_exit, 0);
}

static int deaf_chain(void *line, __attribute__((unused)) int reply_fd) {
  signal(SIGTERM, SIG_IGN);
  for (int depth = 1; depth < 20 && fork() == 0; depth++) {
    setpgid(0, 0);
  }
  report_ready(line);
  linger();
}

/* Four processes that each keep handing over to a child in a new session, and exiting. */
static int fast_forkers(void *line, __attribute__((unused)) int reply_fd) {
  signal(SIGTERM, SIG_IGN);
  const int64_t end = clock_ns() + 5 * GENEROUS;
  for (int i = 0; i < 4; i++) {
    if (fork() == 0) {
      report_ready(line);
      while (clock_ns() < end && syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) <= 0) {
        setsid();
      }
      syscall(SYS_exit_group, 0);
    }
  }
  linger();
}

static const struct shape {
  curfew_process_fn build;
  int reports;
  bool deaf;
  unsigned members; /* 0 if it varies */
} shapes[] = {
    {daemon_grandchild, 2, false, 2}, {stopped_child, 1, false, 2},     {deaf_chain, 20, true, 20},
    {fast_forkers, 4, true, 0},       {child_of_a_thread, 1, false, 2},
};

static bool without_proc;

static void end_shape(const struct shape *shape) {
  /* Without /proc, only the keeper's own children get the first signal. */
  const bool killed = shape->deaf || without_proc;
  struct lifeline line = open_lifeline();
  const curfew_process process =
      curfew_process_start_call(shape->build, &line, PROCESS_OPTS(.grace = killed ? GRACE : AMPLE));
  REQUIRE(process > 0);
  await_ready(&line, shape->reports);
  curfew_process_result result = EMPTY_RESULT;
  const int64_t start = clock_ns();
  REQUIRE(wait_within(LIMIT, process, &result) == -ETIMEDOUT);
  REQUIRE(all_dead(&line));
  const int64_t took = clock_ns() - start;
  REQUIRE(took >= LIMIT + (shape->deaf ? GRACE : 0) && took < 3 * GENEROUS);
  REQUIRE(result.status == CURFEW_PROCESS_SIGNALLED);
  if (!without_proc) {
    REQUIRE(result.signal == (killed ? SIGKILL : SIGTERM));
    REQUIRE(result.flags == (killed ? CURFEW_PROCESS_KILL_NEEDED : 0));
    REQUIRE(shape->members == 0 || result.signalled == shape->members);
    REQUIRE(shape->members == 0 || result.killed == (killed ? shape->members : 0));
  }
  curfew_process_result_free(&result);
  close(line.reader);
}

static void end_every_shape(void) {
  const pid_t sibling = fork();
  if (sibling == 0) {
    linger();
  }
  for (size_t i = 0; i < COUNT_OF(shapes); i++) {
    end_shape(&shapes[i]);
  }
  curfew_process_result result = EMPTY_RESULT;
  REQUIRE(curfew_process_run(SH("exit 3"), NULL, &result) == 0 && result.exit_code == 3);
  REQUIRE(waitpid(sibling, NULL, WNOHANG) == 0);
  REQUIRE(sigqueue(sibling, SIGKILL, (union sigval){0}) == 0);
  REQUIRE(waitpid(sibling, NULL, 0) == sibling);
  REQUIRE(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
}

static void refuse(long number, int error) {
  if (!refuse_system_call(number, error)) {
    _exit(EXIT_SKIP);
  }
}

static void with_kill_refused(void) {
  const int self = (int)syscall(SYS_pidfd_open, getpid(), 0);
  if (self < 0 || syscall(SYS_pidfd_send_signal, self, 0, NULL, 0) != 0) {
    _exit(EXIT_SKIP);
  }
  refuse(SYS_kill, EPERM);
  end_every_shape();
}

static void with_pidfds_refused(void) {
  refuse(SYS_pidfd_open, EPERM);
  refuse(SYS_pidfd_send_signal, EPERM);
  refuse(SYS_close_range, ENOSYS);
  end_every_shape();
}

static void with_no_lists_of_children(void) {
  refuse(SYS_faccessat, ENOENT);
  end_every_shape();
}

static void with_no_proc(void) {
  refuse(SYS_readlinkat, ENOENT);
  without_proc = true;
  end_every_shape();
}

static void as_nobody(void) {
  if (geteuid() != 0 || setuid(65534) != 0) {
    _exit(EXIT_SKIP);
  }
  end_every_shape();
}

TEST(every_tree_dies_and_an_unrelated_sibling_lives) { run_in_child(end_every_shape); }
TEST(no_signal_goes_by_number_where_there_are_pidfds) { run_in_child(with_kill_refused); }
TEST(trees_die_where_pidfds_are_refused) { run_in_child(with_pidfds_refused); }
TEST(trees_die_where_the_kernel_lists_no_children) { run_in_child(with_no_lists_of_children); }
TEST(trees_die_without_proc) { run_in_child(with_no_proc); }
TEST(trees_die_after_root_is_dropped) { run_in_child(as_nobody); }

static int wait_for_hang_up(void *fds, __attribute__((unused)) int reply_fd) {
  char byte = 0;
  close(((int *)fds)[1]);
  return (int)read(((int *)fds)[0], &byte, 1);
}

static void with_every_signal_refused(void) {
  refuse(SYS_pidfd_send_signal, EPERM);
  refuse(SYS_kill, EPERM);
  int fds[2];
  REQUIRE(pipe(fds) == 0);
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      curfew_process_start_call(wait_for_hang_up, fds, PROCESS_OPTS(.grace = GRACE));
  const int64_t start = clock_ns();
  REQUIRE(wait_within(LIMIT, process, &result) == -ETIMEDOUT);
  REQUIRE(clock_ns() - start < 3 * GENEROUS);
  REQUIRE(result.status == CURFEW_PROCESS_STATUS_LOST);
  REQUIRE(result.flags == (CURFEW_PROCESS_KILL_NEEDED | CURFEW_PROCESS_SURVIVORS));
  REQUIRE(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
}

TEST(the_wait_after_kill_is_bounded) { run_in_child(with_every_signal_refused); }

/* The script finds the lifeline on its standard error. */
static curfew_process start_script(const char *script, curfew_process_opts *opts,
                                   struct lifeline *line) {
  *line = open_lifeline();
  opts->out.mode = CURFEW_STDIO_CAPTURE;
  opts->err = (curfew_stdio){CURFEW_STDIO_FD, line->writer};
  const curfew_process process = curfew_process_start(SH(script), opts);
  assert_true(process > 0);
  await_ready(line, 1);
  return process;
}

TEST(a_grandchild_holding_the_pipe_does_not_hold_up_a_timeout) {
  struct lifeline line;
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      start_script("echo so far; trap '' TERM; setsid sleep 60 & echo >&2; wait",
                   PROCESS_OPTS(.flags = 0), &line);
  const int64_t start = clock_ns();
  assert_int_equal(wait_within(LIMIT, process, &result), -ETIMEDOUT);
  assert_took(start, LIMIT + CURFEW_MS(500));
  assert_true(all_dead(&line));
  assert_string_equal(result.out.data, "so far\n");
  curfew_process_result_free(&result);
}

TEST(what_a_command_leaves_in_time_lives_on_unless_reaped) {
  for (uint32_t flags = 0; flags <= CURFEW_PROCESS_REAP; flags++) {
    struct lifeline line;
    curfew_process_result result = EMPTY_RESULT;
    const int64_t start = clock_ns();
    const curfew_process process =
        start_script("sleep 60 & echo $!; echo >&2", PROCESS_OPTS(.flags = flags), &line);
    assert_int_equal(wait_within(AMPLE, process, &result), 0);
    assert_took(start, 0);
    assert_int_equal(result.exit_code, 0);
    if (flags == 0) {
      plain_sleep(CURFEW_MS(50));
      assert_false(all_dead(&line));
      kill(atoi(result.out.data), SIGKILL);
    } else {
      assert_true(all_dead(&line));
      assert_int_equal(result.signalled, 1);
    }
    curfew_process_result_free(&result);
  }
}

TEST(the_grace_period_lets_a_command_clean_up_with_new_children) {
  struct lifeline line;
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      start_script("trap 'sleep 0.05 && head -c 200000 /dev/zero; exit 0' USR1;"
                   "sh -c 'echo >&2; exec sleep 60' & wait",
                   PROCESS_OPTS(.signal = SIGUSR1, .grace = AMPLE), &line);
  assert_int_equal(wait_within(LIMIT, process, &result), -ETIMEDOUT);
  assert_int_equal(result.exit_code, 0);
  assert_int_equal(result.reason, CURFEW_REASON_TIMEOUT);
  assert_int_equal(result.flags, 0);
  assert_int_equal(result.out.length, 200000);
  curfew_process_result_free(&result);
}

static pid_t keeper_of(curfew_process process) {
  const pid_t keeper = (pid_t)status_field(curfew_process_pid(process), "PPid");
  assert_true(keeper > 1 && status_field(keeper, "PPid") == getpid());
  return keeper;
}

TEST(a_stopped_keeper_does_not_save_the_tree) {
  struct lifeline line;
  const curfew_process process =
      start_script("echo >&2; exec sleep 60", PROCESS_OPTS(.flags = 0), &line);
  kill(keeper_of(process), SIGSTOP);
  assert_times_out(LIMIT, curfew_process_wait(process, NULL));
  assert_true(all_dead(&line));
}

TEST(a_killed_keeper_gives_a_lost_status_and_no_false_zero) {
  struct lifeline line;
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      start_script("echo >&2; exec sleep 60", PROCESS_OPTS(.flags = 0), &line);
  kill(keeper_of(process), SIGKILL);
  assert_int_equal(wait_within(AMPLE, process, &result), -ECHILD);
  assert_int_equal(result.status, CURFEW_PROCESS_STATUS_LOST);
  assert_int_equal(result.exit_code, -1);
  assert_int_equal(result.flags, CURFEW_PROCESS_SURVIVORS);
  assert_true(all_die_soon(&line));
  curfew_process_result_free(&result);
}

/* Opening a file waits until its lease is given up, as it would for a dead file server. */
static void with_exec_stuck(void) {
  char path[] = "/tmp/curfew-test-XXXXXX";
  close(mkstemp(path));
  chmod(path, S_IRWXU);
  signal(SIGIO, SIG_IGN);
  const int holder = open(path, O_RDONLY | O_CLOEXEC);
  const bool leased = fcntl(holder, F_SETLEASE, F_WRLCK) == 0;
  const int64_t start = clock_ns();
  CURFEW_SCOPE(scope, CURFEW_MS(200), NULL);
  const int verdict = curfew_process_run(ARGV(path), PROCESS_OPTS(.grace = GRACE), NULL);
  unlink(path);
  if (!leased || verdict == -EACCES) {
    _exit(EXIT_SKIP);
  }
  REQUIRE(verdict == -ETIMEDOUT && clock_ns() - start < GENEROUS);
}

TEST(a_command_stuck_in_exec_ends_on_time) { run_in_child(with_exec_stuck); }

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_tree_dies_and_an_unrelated_sibling_lives),
      cmocka_unit_test(no_signal_goes_by_number_where_there_are_pidfds),
      cmocka_unit_test(trees_die_where_pidfds_are_refused),
      cmocka_unit_test(trees_die_where_the_kernel_lists_no_children),
      cmocka_unit_test(trees_die_without_proc),
      cmocka_unit_test(trees_die_after_root_is_dropped),
      cmocka_unit_test(the_wait_after_kill_is_bounded),
      cmocka_unit_test(a_grandchild_holding_the_pipe_does_not_hold_up_a_timeout),
      cmocka_unit_test(what_a_command_leaves_in_time_lives_on_unless_reaped),
      cmocka_unit_test(the_grace_period_lets_a_command_clean_up_with_new_children),
      cmocka_unit_test(a_stopped_keeper_does_not_save_the_tree),
      cmocka_unit_test(a_killed_keeper_gives_a_lost_status_and_no_false_zero),
      cmocka_unit_test(a_command_stuck_in_exec_ends_on_time),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
