/* The calls that only a signal can end, and what that signal must not do to the host. */
#include "support/frozen.h"
#include "support/isolation.h"
#include "support/peers.h"
#include "support/refuse.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <termios.h>

#define USUAL_SIGNAL (SIGRTMAX - 4)

static struct stream terminal;

static ssize_t read_terminal(void) { return curfew_read(terminal.reader, &(char){0}, 1); }

static bool times_out(ssize_t (*call)(void)) {
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(CURFEW_MS(20), NULL);
  const ssize_t result = call();
  return curfew_leave(scope, NULL) == -ETIMEDOUT && result == -ETIMEDOUT &&
         clock_ns() - start >= CURFEW_MS(20);
}

static bool is_left_in_peace(void) { return poll(NULL, 0, 30) == 0; }

static int handled_signals(void) {
  int count = 0;
  for (int signal = SIGRTMIN; signal <= SIGRTMAX; signal++) {
    struct sigaction action;
    count += sigaction(signal, NULL, &action) == 0 && action.sa_handler != SIG_DFL;
  }
  return count;
}

static void without_a_blocking_terminal(void) {
  const enum stream_kind kinds[] = {TCP_SOCKET, UNIX_SOCKET, NAMED_PIPE, TERMINAL};
  for (size_t i = 0; i < COUNT_OF(kinds); i++) {
    terminal = open_stream(kinds[i], kinds[i] >= NAMED_PIPE);
    REQUIRE(times_out(read_terminal));
  }
  REQUIRE(curfew_read(open("/proc/self/status", O_RDONLY), &(char){0}, 1) == 1);
  REQUIRE(curfew_write(open("/dev/null", O_WRONLY), "x", 1) == 1);
  REQUIRE(handled_signals() == 0);
  terminal = open_stream(TERMINAL, false);
  REQUIRE(times_out(read_terminal) && handled_signals() == 1 && is_left_in_peace());
  REQUIRE(count_threads_named("curfew") == 0);
}

TEST(no_handler_is_installed_until_such_a_call_is_made) {
  terminal = open_stream(TERMINAL, false);
  run_in_child(without_a_blocking_terminal);
}

static void ignore(int signal) { (void)signal; }

static void with_the_signal_in_use(void) {
  signal(USUAL_SIGNAL, ignore);
  REQUIRE(times_out(read_terminal));
  REQUIRE(signal(USUAL_SIGNAL, ignore) == ignore);
  for (int number = SIGRTMIN; number <= SIGRTMAX; number++) {
    signal(number, ignore);
  }
  REQUIRE(times_out(read_terminal));
}

TEST(a_signal_that_the_host_handles_is_left_to_it_while_there_are_others) {
  run_in_child(with_the_signal_in_use);
}

static void with_the_signal_awaited(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, USUAL_SIGNAL);
  pthread_sigmask(SIG_BLOCK, &set, NULL);
  REQUIRE(sigqueue(getpid(), USUAL_SIGNAL, (union sigval){.sival_int = 42}) == 0);
  REQUIRE(times_out(read_terminal));
  siginfo_t info;
  REQUIRE(sigtimedwait(&set, &info, &(struct timespec){0}) == USUAL_SIGNAL);
  REQUIRE(info.si_value.sival_int == 42);
  REQUIRE(sigtimedwait(&set, &info, &(struct timespec){0}) < 0);
}

TEST(a_signal_that_the_host_waits_for_is_put_back) {
  if (SANITIZED) {
    skip(); /* ThreadSanitizer runs handlers later, on a copy of the context */
  }
  run_in_child(with_the_signal_awaited);
}

static void alarm_soon(void (*handler)(int)) {
  sigaction(SIGVTALRM, &(struct sigaction){.sa_handler = handler, .sa_flags = SA_RESTART}, NULL);
  timer_t timer;
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGVTALRM};
  REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
  REQUIRE(timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, CURFEW_MS(100)}}, NULL) ==
          0);
}

static sigjmp_buf way_out;
static void jump_out(int signal) { siglongjmp(way_out, signal); }

static void with_a_jump_out_of_the_call(void) {
  REQUIRE(times_out(read_terminal));
  static curfew_token scope;
  scope = curfew_enter(CURFEW_MS(200), NULL);
  if (sigsetjmp(way_out, 1) == 0) {
    alarm_soon(jump_out);
    REQUIRE(read_terminal() == -ETIMEDOUT);
    pause();
  }
  curfew_scope_cleanup(&scope);
  REQUIRE(poll(NULL, 0, 200) == 0);
}

static volatile pid_t forked = -1;
static void fork_now(int signal) { forked = signal != 0 ? fork() : -1; }

static void with_a_fork_in_a_handler(void) {
  REQUIRE(times_out(read_terminal));
  curfew_enter(CURFEW_MS(300), NULL);
  alarm_soon(fork_now);
  REQUIRE(read_terminal() == -ETIMEDOUT);
  int status = 0;
  REQUIRE(forked <= 0 || (waitpid(forked, &status, 0) == forked && status == 0));
}

TEST(a_handler_may_jump_out_of_the_call_or_fork_in_it) {
  if (SANITIZED) {
    skip(); /* as above */
  }
  run_in_child(with_a_jump_out_of_the_call);
  run_in_child(with_a_fork_in_a_handler);
}

static void with_timers_refused(void) {
  if (!refuse_system_call(SYS_timer_create, EPERM)) {
    _exit(EXIT_SKIP);
  }
  REQUIRE(times_out(read_terminal));
  REQUIRE(write(terminal.writer, "x", 1) == 1 && read_terminal() == 1);
}

TEST(where_the_timer_is_refused_the_fd_is_polled_first) { run_in_child(with_timers_refused); }

static void *read_until_cancelled(void *token) {
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.parent = *(curfew_token *)token));
  ssize_t result = 0;
  while ((result = read_terminal()) == 1) {
  }
  return AS_RESULT(result);
}

TEST(a_reader_that_plain_rivals_keep_beating_still_stops) {
  for (int round = 0; round < 200; round++) {
    curfew_token token = curfew_token_new(AMPLE, NULL);
    const pthread_t reader = start_thread(read_until_cancelled, &token);
    assert_int_equal(write(terminal.writer, "x", 1), 1);
    spin_for(CURFEW_US(round));
    tcflush(terminal.reader, TCIFLUSH);
    curfew_cancel(token, CURFEW_REASON_EXPLICIT);
    assert_int_equal(join_thread(reader), -ECANCELED);
    curfew_token_release(token, NULL);
  }
  tcflush(terminal.reader, TCIFLUSH);
}

static void try_both_ways(void *results) {
  static const char plenty[1 << 20];
  atomic_long *found = results;
  found[1] = curfew_write(terminal.writer, plenty, sizeof plenty);
  found[0] = curfew_read(terminal.writer, &(char){0}, 1);
}

TEST(a_timer_callback_is_not_held_up) {
  static atomic_long results[2];
  assert_true(curfew_timer_start(NULL, curfew_now(), try_both_ways, results) > 0);
  assert_eventually(results[0] == -EDEADLK);
  assert_in_range(results[1], 1, (1 << 20) - 1);
}

TEST(virtual_time_moves_on_while_they_wait) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  const int64_t start = freeze_automatically();
  curfew_token scope = curfew_enter(HOUR, NULL);
  assert_int_equal(curfew_read(terminal.writer, &(char){0}, 1), -ETIMEDOUT);
  curfew_leave(scope, NULL);
  scope = curfew_enter(HOUR, NULL);
  assert_int_equal(curfew_accept(listener.fd, NULL, NULL, 0), -ETIMEDOUT);
  curfew_leave(scope, NULL);
  assert_virtually_took(start, 2 * HOUR);
  assert_thaws_clean();
  close_listener(&listener);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(no_handler_is_installed_until_such_a_call_is_made),
      cmocka_unit_test(a_signal_that_the_host_handles_is_left_to_it_while_there_are_others),
      cmocka_unit_test(a_signal_that_the_host_waits_for_is_put_back),
      cmocka_unit_test(a_handler_may_jump_out_of_the_call_or_fork_in_it),
      cmocka_unit_test(where_the_timer_is_refused_the_fd_is_polled_first),
      cmocka_unit_test(a_reader_that_plain_rivals_keep_beating_still_stops),
      cmocka_unit_test(a_timer_callback_is_not_held_up),
      cmocka_unit_test(virtual_time_moves_on_while_they_wait),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
