/* Interrupting scopes follow the rules of all scopes, and signal nothing outside themselves. */
#include "support/duel.h"
#include "support/frozen.h"
#include "support/isolation.h"
#include "support/peers.h"
#include "support/resources.h"
#include "support/threads.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#define BRIEF CURFEW_MS(10)
#define INTERRUPTING SCOPE_OPTS(.flags = CURFEW_SCOPE_INTERRUPT)

static struct stream quiet;

static int block(void) { return read(quiet.reader, &(char){0}, 1) < 0 ? -errno : 0; }
static bool is_left_in_peace(void) { return poll(NULL, 0, 20) == 0; }

TEST(inner_scopes_inherit_it_and_the_outer_one_lives_on) {
  quiet = open_stream(UNIX_SOCKET, false);
  const curfew_token outer = curfew_enter(AMPLE, INTERRUPTING);
  assert_times_out(BRIEF, block());
  assert_cancel_ends(block());
  assert_true(is_left_in_peace());
  assert_int_equal(curfew_leave(outer, NULL), 0);
  assert_true(is_left_in_peace());
}

TEST(it_obeys_the_scopes_outside_it_and_a_parent) {
  const curfew_token outer = curfew_enter(BRIEF, NULL);
  const curfew_token inner = curfew_enter(AMPLE, INTERRUPTING);
  assert_int_equal(block(), -ETIMEDOUT);
  assert_int_equal(curfew_leave(inner, NULL), -ETIMEDOUT);
  assert_true(is_left_in_peace());
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(outer, &report), -ETIMEDOUT);
  assert_string_equal(report.call, "read");

  const curfew_token parent = curfew_token_new(AMPLE, NULL);
  struct canceller *canceller = cancel_later(parent, BRIEF);
  CURFEW_SCOPE(child, AMPLE, SCOPE_OPTS(.parent = parent, .flags = CURFEW_SCOPE_INTERRUPT));
  assert_int_equal(block(), -ECANCELED);
  join_canceller(canceller);
  curfew_token_release(parent, NULL);
}

TEST(a_shield_hides_the_stop_and_has_its_own) {
  CURFEW_SCOPE(stopped, 0, INTERRUPTING);
  assert_int_equal(block(), -ETIMEDOUT);
  const int64_t start = clock_ns();
  const curfew_token shield =
      curfew_enter(CURFEW_MS(300), SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  assert_true(is_left_in_peace() || clock_ns() - start >= CURFEW_MS(300));
  assert_int_equal(block(), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(300));
  curfew_leave(shield, NULL);
  assert_int_equal(block(), -ETIMEDOUT);
}

TEST(calls_that_do_not_block_go_on_and_work_that_finishes_has_finished) {
  const curfew_token scope = curfew_enter(CURFEW_US(100), INTERRUPTING);
  for (const int64_t end = clock_ns() + CURFEW_MS(30); clock_ns() < end;) {
    assert_int_equal(write(quiet.writer, "x", 1), 1);
    assert_int_equal(block(), 0);
  }
  assert_int_equal(curfew_leave(scope, NULL), 0);
}

TEST(the_librarys_own_waits_keep_their_answers) {
  CURFEW_SCOPE(scope, AMPLE, INTERRUPTING);
  const struct stream terminal = open_stream(TERMINAL, false);
  assert_times_out(BRIEF, curfew_read(quiet.reader, &(char){0}, 1));
  assert_times_out(BRIEF, curfew_read(terminal.reader, &(char){0}, 1));
  curfew_process_result result = {.size = sizeof result};
  for (curfew_duration limit = BRIEF; result.status == 0 && limit < AMPLE; limit *= 4) {
    /* On a slow machine, a brief limit may pass before the command has started. */
    assert_times_out(limit,
                     curfew_process_run((const char *[]){"sleep", "60", NULL}, NULL, &result));
  }
  assert_int_equal(result.status, CURFEW_PROCESS_SIGNALLED);
  curfew_process_result_free(&result);
  close_stream(terminal);
}

static void *move_twice(void *scope) {
  REQUIRE(curfew_token_move(*(curfew_token *)scope, curfew_in(2 * AMPLE)) == 0);
  plain_sleep(3 * BRIEF);
  return AS_RESULT(curfew_token_move(*(curfew_token *)scope, curfew_in(BRIEF)));
}

TEST(it_follows_a_deadline_that_moves) {
  const int64_t start = clock_ns();
  curfew_token scope = curfew_enter(AMPLE, INTERRUPTING);
  const pthread_t mover = start_thread(move_twice, &scope);
  assert_true(poll(NULL, 0, 60000) < 0 && errno == ETIMEDOUT);
  assert_took(start, 4 * BRIEF);
  curfew_leave(scope, NULL);
  assert_int_equal(join_thread(mover), 0);
}

enum { DRIPS = 40 };

static void *drip(void *unused) {
  for (int i = 0; i < DRIPS; i++) {
    plain_sleep(CURFEW_MS(20));
    REQUIRE(write(quiet.writer, "x", 1) == 1);
  }
  return unused;
}

TEST(an_idle_limit_counts_blocked_io_without_progress) {
  const curfew_duration idle = CURFEW_MS(500);
  const curfew_token scope =
      curfew_enter(AMPLE, SCOPE_OPTS(.idle = idle, .flags = CURFEW_SCOPE_INTERRUPT));
  const pthread_t dripper = start_thread(drip, NULL);
  assert_int_equal(recv(quiet.reader, (char[DRIPS]){0}, DRIPS, MSG_WAITALL), DRIPS);
  join_thread(dripper);
  assert_int_equal(usleep(700000), 0);
  const int64_t start = clock_ns();
  assert_int_equal(block(), -ETIMEDOUT);
  assert_took(start, idle);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), -ETIMEDOUT);
  assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);
}

static void *block_for_an_hour(void *entered) {
  CURFEW_SCOPE(scope, HOUR, INTERRUPTING);
  *(atomic_int *)entered = 1;
  const int result = block();
  *(atomic_int *)entered = 2;
  return AS_RESULT(result);
}

TEST(it_keeps_virtual_time) {
  const int64_t start = freeze();
  atomic_int stage = 0;
  const pthread_t blocked = start_thread(block_for_an_hour, &stage);
  assert_eventually(stage == 1);
  assert_int_equal(curfew_clock_advance(HOUR - 1), 0);
  plain_sleep(CURFEW_MS(30));
  assert_int_equal(stage, 1);
  assert_int_equal(curfew_clock_advance_to_next(), 0);
  assert_int_equal(join_thread(blocked), -ETIMEDOUT);
  assert_virtually_took(start, HOUR);
  assert_thaws_clean();
}

static void cancel_current(int signal) {
  (void)signal;
  curfew_cancel_from_signal(curfew_current(), CURFEW_REASON_EXPLICIT);
}

TEST(a_forked_child_is_interrupted_too_and_needs_no_thread) {
  for (int by_cancel = 0; by_cancel < 2; by_cancel++) {
    const int64_t start = clock_ns();
    const curfew_token scope = curfew_enter(by_cancel ? AMPLE : 5 * BRIEF, INTERRUPTING);
    const pid_t child = fork();
    if (child == 0) {
      signal(SIGUSR1, cancel_current);
      REQUIRE(!by_cancel || raise(SIGUSR1) == 0);
      REQUIRE(block() == (by_cancel ? -ECANCELED : -ETIMEDOUT));
      REQUIRE(by_cancel || clock_ns() - start >= 5 * BRIEF);
      REQUIRE(count_threads_named("") == 1);
      curfew_leave(scope, NULL);
      _exit(!is_left_in_peace());
    }
    curfew_leave(scope, NULL);
    assert_child_passes(child);
  }
}

static int fork_and_wait(void *unused, curfew_attempt *attempt) {
  (void)unused;
  (void)attempt;
  const pid_t child = fork();
  if (child == 0) {
    _exit(poll(NULL, 0, 100));
  }
  int status = -1;
  return TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0 ? 7 : -ECHILD;
}

TEST(a_child_of_the_interrupt_strategy_is_not_signalled) {
  curfew_policy *policy = NULL;
  const curfew_timeout_opts *options =
      CURFEW_OPTS(curfew_timeout_opts, .strategy = CURFEW_INTERRUPT);
  assert_int_equal(curfew_policy_timeout(CURFEW_MS(50), options, &policy), 0);
  curfew_result result = {.size = sizeof result};
  curfew_call(policy, CURFEW_FOREVER, fork_and_wait, NULL, NULL, &result);
  assert_true(result.code == 7 || result.attempts == 0);
  curfew_policy_free(policy);
}

static void with_every_signal_blocked_or_reset(void) {
  sigset_t all;
  sigset_t after;
  sigfillset(&all);
  sigdelset(&all, SIGALRM);
  pthread_sigmask(SIG_SETMASK, &all, NULL);
  for (int round = 0; round < 2; round++) {
    const curfew_token scope = curfew_enter(BRIEF, INTERRUPTING);
    REQUIRE(block() == -ETIMEDOUT && curfew_leave(scope, NULL) == -ETIMEDOUT);
    REQUIRE(sigpending(&after) == 0 && sigisemptyset(&after));
    pthread_sigmask(SIG_BLOCK, NULL, &after);
    for (int number = SIGRTMIN; number <= SIGRTMAX; number++) {
      REQUIRE(sigismember(&after, number) == 1);
      signal(number, SIG_DFL);
    }
  }
}

TEST(the_threads_mask_is_restored_and_a_reset_handler_is_put_back) {
  assert_eventually(count_threads_named("curfew-signal") == 0);
  run_in_child(with_every_signal_blocked_or_reset);
}

TEST(a_child_that_resets_its_handlers_before_exec_lives) {
  const curfew_token scope = curfew_enter(0, INTERRUPTING);
  const pid_t child = fork();
  if (child == 0) {
    for (int number = 1; number <= SIGRTMAX; number++) {
      signal(number, SIG_DFL);
    }
    poll(NULL, 0, 20);
    execl("/bin/true", "true", NULL);
    _exit(1);
  }
  curfew_leave(scope, NULL);
  assert_child_passes(child);
}

static void waiting_for_every_signal(void) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, NULL);
  const int fd = signalfd(-1, &all, 0);
  for (int by_fd = 0; by_fd < 2; by_fd++) {
    struct signalfd_siginfo taken = {0};
    ualarm(300000, 0);
    CURFEW_SCOPE(scope, CURFEW_MS(100), INTERRUPTING);
    REQUIRE(by_fd ? read(fd, &taken, sizeof taken) > 0 && taken.ssi_signo == SIGALRM
                  : sigwaitinfo(&all, NULL) == SIGALRM);
  }
}

static void blocking_signals_inside(void) {
  sigset_t all;
  sigfillset(&all);
  sigdelset(&all, SIGALRM);
  const curfew_token scope = curfew_enter(BRIEF, INTERRUPTING);
  pthread_sigmask(SIG_SETMASK, &all, NULL);
  REQUIRE(poll(NULL, 0, 100) == 0);
  curfew_leave(scope, NULL);
  REQUIRE(sigpending(&all) == 0 && sigisemptyset(&all));
}

TEST(the_host_is_never_handed_the_signal) {
  run_in_child(waiting_for_every_signal);
  run_in_child(blocking_signals_inside);
}

/* Room for the kernel's frame and little else, above memory that must stay as it is. */
static void with_a_small_alternate_stack(void) {
  static char memory[64 << 10];
  const size_t below = sizeof memory / 2;
  const size_t frame = (size_t)sysconf(_SC_MINSIGSTKSZ);
  const stack_t small = {.ss_sp = memory + below, .ss_size = frame + 1024};
  if (sigaltstack(&small, NULL) == 0) {
    CURFEW_SCOPE(scope, BRIEF, INTERRUPTING);
    REQUIRE(poll(NULL, 0, 60000) < 0);
  }
  REQUIRE(memory[0] == 0 && memcmp(memory, memory + 1, below - 1) == 0);
}

TEST(a_small_alternate_stack_is_not_overrun) { run_in_child(with_a_small_alternate_stack); }

static int64_t cancel(int64_t scope) { return curfew_cancel(scope, CURFEW_REASON_EXPLICIT); }

static int real_time_signals_in(const sigset_t *set) {
  int count = 0;
  for (int number = SIGRTMIN; number <= SIGRTMAX; number++) {
    count += sigismember(set, number) == 1;
  }
  return count;
}

/* Outside the scope the signal is blocked, so one that came late would stay pending. */
static void race_to_leave(void) {
  sigset_t pending;
  sigfillset(&pending);
  sigdelset(&pending, SIGALRM);
  sigdelset(&pending, SIGSEGV); /* so that a sanitizer can report a crash */
  pthread_sigmask(SIG_SETMASK, &pending, NULL);
  alarm(0);
  struct duel duel;
  open_duel(&duel, cancel);
  uint64_t seed = 1;
  int ended = 0;
  int finished = 0;
  const char *mode = getenv("TEST_BACKEND_MODE");
  const bool in_full = !SANITIZED && mode != NULL && strcmp(mode, "timerfd") == 0;
  for (int round = 0, rounds = duel_rounds(in_full ? 100000 : 5000); round < rounds; round++) {
    const uint64_t luck = next_random(&seed);
    const curfew_token scope =
        curfew_enter(luck % 2 ? AMPLE : (int64_t)(luck % 60000), INTERRUPTING);
    begin_round(&duel, luck % 2 ? scope : 0);
    if (luck % 8 < 2) {
      const struct timespec moment = {0, (long)(luck % 40000)};
      ++*(nanosleep(&moment, NULL) == 0 ? &finished : &ended);
    }
    if (luck % 64 < 4) {
      CURFEW_SCOPE(shield, AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
      REQUIRE(nanosleep(&(struct timespec){0, 20000}, NULL) == 0);
    }
    curfew_leave(scope, NULL);
    finish_round(&duel);
    REQUIRE(sigpending(&pending) == 0 && real_time_signals_in(&pending) == 0);
  }
  REQUIRE(ended > 0 && finished > 0);
}

TEST(no_signal_is_seen_outside_the_scope_or_inside_a_shield) { run_in_child(race_to_leave); }

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(inner_scopes_inherit_it_and_the_outer_one_lives_on),
      cmocka_unit_test(it_obeys_the_scopes_outside_it_and_a_parent),
      cmocka_unit_test(a_shield_hides_the_stop_and_has_its_own),
      cmocka_unit_test(calls_that_do_not_block_go_on_and_work_that_finishes_has_finished),
      cmocka_unit_test(the_librarys_own_waits_keep_their_answers),
      cmocka_unit_test(it_follows_a_deadline_that_moves),
      cmocka_unit_test(an_idle_limit_counts_blocked_io_without_progress),
      cmocka_unit_test(it_keeps_virtual_time),
      cmocka_unit_test(a_forked_child_is_interrupted_too_and_needs_no_thread),
      cmocka_unit_test(a_child_of_the_interrupt_strategy_is_not_signalled),
      cmocka_unit_test(the_threads_mask_is_restored_and_a_reset_handler_is_put_back),
      cmocka_unit_test(a_child_that_resets_its_handlers_before_exec_lives),
      cmocka_unit_test(the_host_is_never_handed_the_signal),
      cmocka_unit_test(a_small_alternate_stack_is_not_overrun),
      cmocka_unit_test(no_signal_is_seen_outside_the_scope_or_inside_a_shield),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
