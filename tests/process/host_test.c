/* What running a command does to its host, and what the host's habits do to the command. */
#include "process/fixtures.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static int return_five(__attribute__((unused)) void *arg, __attribute__((unused)) int reply_fd) {
  return 5;
}

static void statuses_are_true(void) {
  for (int i = 0; i < 10; i++) {
    curfew_process_result result = EMPTY_RESULT;
    REQUIRE(curfew_process_run(SH("exit 5"), NULL, &result) == 0 && result.exit_code == 5);
    REQUIRE(curfew_process_call(return_five, NULL, NULL, &result) == 0 && result.exit_code == 5);
    curfew_process_result_free(&result);
  }
}

static void reap_everything(__attribute__((unused)) int number) {
  const int callers_errno = errno;
  while (waitpid(-1, NULL, WNOHANG | __WALL) > 0) {
  }
  errno = callers_errno;
}

static void with_a_greedy_host(void) {
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = reap_everything}, NULL);
  statuses_are_true();
  signal(SIGCHLD, SIG_IGN);
  statuses_are_true();
}

TEST(a_host_that_reaps_everything_still_gets_the_true_status) { run_in_child(with_a_greedy_host); }

TEST(the_host_keeps_its_children_and_gains_no_role) {
  const pid_t own = fork();
  if (own == 0) {
    _exit(42);
  }
  siginfo_t info;
  assert_int_equal(waitid(P_PID, (id_t)own, &info, WEXITED | WNOWAIT), 0);
  statuses_are_true();
  const curfew_process process = curfew_process_start(ARGV("sleep", "60"), NULL);
  int subreaper = -1;
  struct sigaction action;
  prctl(PR_GET_CHILD_SUBREAPER, &subreaper);
  sigaction(SIGCHLD, NULL, &action);
  assert_int_equal(subreaper, 0);
  assert_true(action.sa_handler == SIG_DFL);
  assert_int_equal(wait_within(0, process, NULL), -ETIMEDOUT);
  int status = 0;
  assert_int_equal(waitpid(-1, &status, WNOHANG), own);
  assert_int_equal(WEXITSTATUS(status), 42);
}

static void *start_sleeper(__attribute__((unused)) void *arg) {
  return AS_RESULT(curfew_process_start(ARGV("sleep", "60"), NULL));
}

TEST(a_command_outlives_the_thread_that_started_it) {
  const curfew_process process = join_thread(start_thread(start_sleeper, NULL));
  plain_sleep(CURFEW_MS(100));
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_stop(process, &result), -ECANCELED);
  assert_int_equal(result.signal, SIGTERM);
}

/* With `bystander`, a process made without fork handlers holds the host's fds open. */
static void kill_host(bool whole_group, bool bystander) {
  struct lifeline line = open_lifeline();
  struct lifeline host_line = open_lifeline();
  const pid_t host = fork();
  if (host == 0) {
    setpgid(0, 0);
    close(host_line.reader);
    REQUIRE(curfew_process_start(SH("trap '' TERM; setsid sh -c 'echo; exec sleep 60' & wait"),
                                 PROCESS_OPTS(.out = {CURFEW_STDIO_FD, line.writer})) > 0);
    close(line.writer);
    if (!bystander || _Fork() != 0) {
      report_ready(&host_line);
    }
    linger();
  }
  await_ready(&line, 1);
  await_ready(&host_line, 1);
  kill(whole_group ? -host : host, SIGKILL);
  const bool died = all_die_soon(&line);
  kill(-host, SIGKILL);
  waitpid(host, NULL, 0);
  assert_true(died);
}

TEST(the_tree_dies_with_its_host) { kill_host(false, false); }
TEST(the_tree_dies_with_its_hosts_group) { kill_host(true, false); }
TEST(the_tree_dies_although_the_hosts_fds_live_on) { kill_host(false, true); }

static void do_nothing(__attribute__((unused)) int number) {}

static void with_odd_signal_state(void) {
  const char *const *show = ARGV("grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status");
  sigset_t mask;
  sigemptyset(&mask);
  sigaddset(&mask, SIGUSR1);
  sigaddset(&mask, SIGRTMIN + 3);
  sigprocmask(SIG_SETMASK, &mask, NULL);
  signal(SIGINT, SIG_IGN);
  signal(SIGCHLD, SIG_IGN);
  signal(SIGUSR2, do_nothing);

  int fds[2];
  REQUIRE(pipe(fds) == 0);
  if (fork() == 0) {
    dup2(fds[1], STDOUT_FILENO);
    execvp(show[0], (char **)show);
    _exit(1);
  }
  char expected[256] = "";
  REQUIRE(read(fds[0], expected, sizeof expected - 1) > 0);
  curfew_process_result result = EMPTY_RESULT;
  REQUIRE(curfew_process_run(show, PROCESS_OPTS(CAPTURED), &result) == 0);
  REQUIRE(strcmp(result.out.data, expected) == 0);
  sigprocmask(SIG_SETMASK, NULL, &mask);
  REQUIRE(sigismember(&mask, SIGUSR1) && !sigismember(&mask, SIGTERM));
}

TEST(the_command_has_the_callers_mask_and_ignored_signals) { run_in_child(with_odd_signal_state); }

static int raise_usr2(__attribute__((unused)) void *arg, __attribute__((unused)) int reply_fd) {
  return raise(SIGUSR2);
}

TEST(the_hosts_handlers_do_not_run_in_a_function) {
  curfew_process_result result = EMPTY_RESULT;
  sigaction(SIGUSR2, &(struct sigaction){.sa_handler = do_nothing}, NULL);
  assert_int_equal(curfew_process_call(raise_usr2, NULL, NULL, &result), 0);
  assert_int_equal(result.signal, SIGUSR2);
  curfew_process_result_free(&result);
}

TEST(the_keeper_holds_no_fd_of_the_hosts_and_never_wakes) {
  int fds[2];
  assert_int_equal(pipe2(fds, O_CLOEXEC), 0);
  const curfew_process process = curfew_process_start(ARGV("sleep", "60"), NULL);
  close(fds[1]);
  assert_true(all_dead(&(struct lifeline){.reader = fds[0]}));
  const pid_t keeper = (pid_t)status_field(curfew_process_pid(process), "PPid");
  const long before = status_field(keeper, "voluntary_ctxt_switches");
  plain_sleep(CURFEW_MS(300));
  assert_in_range(status_field(keeper, "voluntary_ctxt_switches"), before, before + 2);
  assert_int_equal(curfew_process_stop(process, NULL), -ECANCELED);
}

static void with_closed_streams(void) {
  close(STDIN_FILENO);
  close(STDOUT_FILENO);
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process_opts *opts = PROCESS_OPTS(CAPTURED, .input = "in", .input_length = 2);
  REQUIRE(curfew_process_run(ARGV("cat"), opts, &result) == 0);
  REQUIRE(strcmp(result.out.data, "in") == 0);
  REQUIRE(fcntl(STDIN_FILENO, F_GETFD) == -1 && fcntl(STDOUT_FILENO, F_GETFD) == -1);
}

TEST(a_host_with_closed_standard_streams_can_capture) { run_in_child(with_closed_streams); }

static void with_few_fds(void) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  const int held = count_fds();
  int verdict = -EMFILE;
  for (rlim_t allowed = 3; verdict == -EMFILE; allowed++) {
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){allowed, limit.rlim_max});
    verdict = curfew_process_run(ARGV("true"), PROCESS_OPTS(CAPTURED, .input = ""), NULL);
    setrlimit(RLIMIT_NOFILE, &limit);
    REQUIRE(count_fds() == held);
  }
  REQUIRE(verdict == 0);
}

TEST(running_out_of_fds_at_any_step_is_a_clean_error) {
  if (SANITIZED) {
    print_message("a sanitizer needs fds of its own\n");
    skip();
  }
  run_in_child(with_few_fds);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_host_that_reaps_everything_still_gets_the_true_status),
      cmocka_unit_test(the_host_keeps_its_children_and_gains_no_role),
      cmocka_unit_test(a_command_outlives_the_thread_that_started_it),
      cmocka_unit_test(the_tree_dies_with_its_host),
      cmocka_unit_test(the_tree_dies_with_its_hosts_group),
      cmocka_unit_test(the_tree_dies_although_the_hosts_fds_live_on),
      cmocka_unit_test(the_command_has_the_callers_mask_and_ignored_signals),
      cmocka_unit_test(the_hosts_handlers_do_not_run_in_a_function),
      cmocka_unit_test(the_keeper_holds_no_fd_of_the_hosts_and_never_wakes),
      cmocka_unit_test(a_host_with_closed_standard_streams_can_capture),
      cmocka_unit_test(running_out_of_fds_at_any_step_is_a_clean_error),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
