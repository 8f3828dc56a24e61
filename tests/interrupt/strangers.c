/* Unknown code gets only answers that the kernel could give it, from the flag and from the shim. */
#include "interrupt/stranger.h"
#include "support/isolation.h"
#include "support/network.h"
#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <netdb.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/wait.h>

#define BRIEF CURFEW_MS(10)

/* The shim is tried alone and with the flag. */
#ifdef WITH_SHIM
static const uint64_t ways[] = {0, CURFEW_SCOPE_INTERRUPT};
#else
static const uint64_t ways[] = {CURFEW_SCOPE_INTERRUPT};
#endif

#define assert_answer(check, cut_short)                                                            \
  for (size_t way_ = 0; way_ < COUNT_OF(ways); way_++) {                                           \
    const int64_t start_ = clock_ns();                                                             \
    const curfew_token outer_ = curfew_enter(BRIEF, SCOPE_OPTS(.flags = ways[way_]));              \
    const curfew_token inner_ = curfew_enter(AMPLE, NULL);                                         \
    const bool as_expected_ = (check);                                                             \
    curfew_leave(inner_, NULL);                                                                    \
    curfew_report report_ = EMPTY_REPORT;                                                          \
    assert_int_equal(curfew_leave(outer_, &report_), -ETIMEDOUT);                                  \
    assert_true(as_expected_);                                                                     \
    assert_took(start_, BRIEF);                                                                    \
    assert_int_equal(report_.flags, (cut_short) ? CURFEW_REPORT_CUT_SHORT : 0);                    \
  }

TEST(an_answer_that_looks_whole_is_reported_as_cut_short) {
  const struct stream pipe = open_stream(PIPE, false);
  const int event = eventfd(0, 0);
  assert_answer((stranger_sleep(), true), true);
  assert_answer(stranger_read_pipe(pipe.reader) == 0, true);
  assert_answer(stranger_poll(event, 60000) == 0, true);
  close(event);
  close_stream(pipe);
}

TEST(a_socket_is_in_error) {
  const struct stream tcp = open_stream(TCP_SOCKET, false);
  assert_answer(stranger_read_socket(tcp.reader) == ETIMEDOUT, false);
  assert_answer((stranger_poll(tcp.reader, -1) & POLLERR) != 0, false);
  close_stream(tcp);
}

static bool is_interrupted_yet_hears(int epoll, int event) {
  bool interrupted = true;
  /* For long enough that the shim begins to pause between its answers. */
  const int64_t start = clock_ns();
  for (int i = 0; i < 100 || clock_ns() - start < CURFEW_MS(350); i++) {
    interrupted = interrupted && stranger_epoll_once(epoll) == -EINTR;
  }
  eventfd_t count = 0;
  return interrupted && eventfd_write(event, 1) == 0 && stranger_epoll_once(epoll) == 1 &&
         eventfd_read(event, &count) == 0;
}

TEST(a_loop_that_cannot_be_ended_still_gets_its_events) {
  const int epoll = epoll_create1(0);
  const int event = eventfd(0, 0);
  assert_int_equal(epoll_ctl(epoll, EPOLL_CTL_ADD, event, &(struct epoll_event){.events = EPOLLIN}),
                   0);
  assert_answer(is_interrupted_yet_hears(epoll, event), false);
  close(epoll);
  close(event);
}

TEST(the_programs_own_calls_get_the_error) {
  if (!ON_GLIBC) {
    skip(); /* with a stranger loaded, any call might be its */
  }
  assert_answer(poll(NULL, 0, -1) < 0 && errno == ETIMEDOUT, false);
  assert_answer(usleep(60000000) < 0 && errno == ETIMEDOUT, false);
}

#ifndef WITH_SHIM
TEST(a_select_with_no_timeout_is_led_to_its_read) {
  const struct stream pipe = open_stream(PIPE, false);
  assert_answer(stranger_select_and_read(pipe.reader) == 0, true);
  close_stream(pipe);
}

TEST(a_child_that_is_about_to_end_is_waited_for) {
  CURFEW_SCOPE(stopped, 0, SCOPE_OPTS(.flags = CURFEW_SCOPE_INTERRUPT));
  stranger_sleep();
  for (int round = 0; round < 10; round++) {
    const pid_t child = fork();
    if (child == 0) {
      for (const int64_t start = clock_ns(); clock_ns() - start < CURFEW_MS(3);) {
      }
      _exit(0);
    }
    assert_int_equal(stranger_wait(child), 0);
  }
}
#endif

TEST(waits_for_a_child_or_a_lock_fail_as_the_kernels_can) {
  char path[] = "/tmp/curfew-test-XXXXXX";
  const int held = mkstemp(path);
  const int wanted = open(path, O_RDONLY);
  assert_int_equal(unlink(path) | flock(held, LOCK_EX), 0);
  const pid_t child = fork();
  if (child == 0) {
    _exit((int)sleep(60));
  }
  const curfew_token scope = curfew_enter(BRIEF, SCOPE_OPTS(.flags = CURFEW_SCOPE_INTERRUPT));
  const int errors[] = {stranger_lock(wanted), stranger_wait(child)};
  curfew_leave(scope, NULL);
  kill(child, SIGKILL);
  assert_int_equal(waitpid(child, NULL, 0), child);
  assert_int_equal(errors[0], ENOLCK);
  assert_int_equal(errors[1], ECHILD);
  close(held);
  close(wanted);
}

static int sleep_and_succeed(void *unused, curfew_attempt *attempt) {
  (void)unused;
  (void)attempt;
  stranger_sleep();
  return 0;
}

static atomic_int begun_attempts;
static atomic_int ended_attempts;

static int block_and_fail(void *unused, curfew_attempt *attempt) {
  (void)unused;
  (void)attempt;
  begun_attempts++;
  pause();
  ended_attempts++;
  return -EIO;
}

TEST(a_policy_can_interrupt_calls_and_gives_the_stop_for_what_comes_of_it) {
  const char *strategies[] = {CURFEW_COOPERATIVE, CURFEW_WALK_AWAY};
  curfew_timeout_opts options = {.size = sizeof options, .flags = CURFEW_POLICY_INTERRUPT_CALLS};
  curfew_policy *policy = NULL;
  for (size_t i = 0; i < COUNT_OF(strategies); i++) {
    options.strategy = strategies[i];
    assert_int_equal(curfew_policy_timeout(CURFEW_MS(300), &options, &policy), 0);
    assert_int_equal(curfew_call(policy, AMPLE, sleep_and_succeed, NULL, NULL, NULL), -ETIMEDOUT);
    /* On a busy machine, the limit may pass before an attempt has begun. */
    for (const int before = begun_attempts; begun_attempts == before;) {
      assert_int_equal(curfew_call(policy, AMPLE, block_and_fail, NULL, NULL, NULL), -ETIMEDOUT);
    }
    assert_eventually(ended_attempts == begun_attempts);
    curfew_policy_free(policy);
  }
  options.strategy = CURFEW_INTERRUPT;
  assert_int_equal(curfew_policy_timeout(BRIEF, &options, &policy), -EINVAL);
}

#ifdef WITH_SHIM
static pthread_barrier_t scope_is_over;

static void *look_up_twice(void *unused) {
  (void)unused;
  struct addrinfo *list = NULL;
  const int first = getaddrinfo("silent.test", NULL, NULL, &list);
  pthread_barrier_wait(&scope_is_over);
  pthread_barrier_wait(&scope_is_over);
  const int64_t start = clock_ns();
  getaddrinfo("silent.test", NULL, NULL, &list);
  return AS_RESULT(first == EAI_AGAIN && clock_ns() - start > CURFEW_MS(900));
}

static void look_up_on_a_librarys_thread(void) {
  if (!isolate_network()) {
    _exit(EXIT_SKIP);
  }
  const struct sockaddr_in silent = {AF_INET, htons(53), {htonl(INADDR_LOOPBACK)}, {0}};
  REQUIRE(bind(socket(AF_INET, SOCK_DGRAM, 0), (const struct sockaddr *)&silent, sizeof silent) ==
          0);
  setenv("RES_OPTIONS", "timeout:4 attempts:1", 1);
  pthread_barrier_init(&scope_is_over, NULL, 2);
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(BRIEF, NULL);
  const pthread_t thread = start_thread(look_up_twice, NULL);
  pthread_barrier_wait(&scope_is_over);
  REQUIRE(clock_ns() - start < GENEROUS && curfew_leave(scope, NULL) == -ETIMEDOUT);
  pthread_barrier_wait(&scope_is_over);
  REQUIRE(join_thread(thread));
}

TEST(a_look_up_obeys_the_scope_that_its_thread_began_in_while_that_is_open) {
  run_in_child(look_up_on_a_librarys_thread);
}
#endif

int main(void) {
  const struct CMUnitTest tests[] = {
#ifdef WITH_SHIM
      cmocka_unit_test(a_look_up_obeys_the_scope_that_its_thread_began_in_while_that_is_open),
#endif
      cmocka_unit_test(an_answer_that_looks_whole_is_reported_as_cut_short),
      cmocka_unit_test(a_socket_is_in_error),
#ifndef WITH_SHIM
      cmocka_unit_test(a_select_with_no_timeout_is_led_to_its_read),
      cmocka_unit_test(a_child_that_is_about_to_end_is_waited_for),
#endif
      cmocka_unit_test(a_policy_can_interrupt_calls_and_gives_the_stop_for_what_comes_of_it),
      cmocka_unit_test(a_loop_that_cannot_be_ended_still_gets_its_events),
      cmocka_unit_test(the_programs_own_calls_get_the_error),
      cmocka_unit_test(waits_for_a_child_or_a_lock_fail_as_the_kernels_can),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
