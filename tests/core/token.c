#include "support/frozen.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>

static bool readable(int fd, int wait_ms) {
  struct pollfd polled = {.fd = fd, .events = POLLIN};
  return poll(&polled, 1, wait_ms) == 1 && polled.revents == POLLIN;
}

TEST(the_first_reason_stays) {
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, TOKEN_OPTS(.name = "job"));
  assert_int_equal(curfew_token_check(token), 0);
  assert_int_equal(curfew_cancel(token, CURFEW_REASON_MAX), 0);
  assert_int_equal(curfew_cancel(token, CURFEW_REASON_EXPLICIT), -EALREADY);
  assert_int_equal(curfew_token_check(token), -ECANCELED);
  assert_int_equal(curfew_token_reason(token), CURFEW_REASON_MAX);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_token_release(token, &report), -ECANCELED);
  assert_int_equal(report.reason, CURFEW_REASON_MAX);
  assert_string_equal(report.name, "job");
}

TEST(a_deadline_that_nobody_noticed_still_comes_before_a_later_cancel) {
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token child = curfew_token_new(CURFEW_MS(1), CHILD_OF(parent));
  const curfew_token alone = curfew_token_new_at(curfew_in(CURFEW_MS(1)), NULL);
  plain_sleep(CURFEW_MS(2));
  assert_int_equal(curfew_cancel(alone, CURFEW_REASON_EXPLICIT), -EALREADY);
  assert_int_equal(curfew_cancel(parent, CURFEW_REASON_EXPLICIT), 0);
  assert_int_equal(curfew_token_release(alone, NULL), -ETIMEDOUT);
  assert_int_equal(curfew_token_release(child, NULL), -ETIMEDOUT);
  curfew_token_release(parent, NULL);
}

TEST(reasons_are_checked_and_named) {
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
  const int bad[] = {CURFEW_REASON_NONE, CURFEW_REASON_TIMEOUT, 6, -1, CURFEW_REASON_MAX + 1};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    assert_int_equal(curfew_cancel(token, bad[i]), -EINVAL);
    assert_int_equal(curfew_cancel_from_signal(token, bad[i]), -EINVAL);
  }
  assert_int_equal(curfew_token_release(token, NULL), 0);
  assert_string_equal(curfew_reason_name(CURFEW_REASON_TIMEOUT), "timeout");
  assert_string_equal(curfew_reason_name(CURFEW_REASON_RESOURCE_EXHAUSTED), "resource_exhausted");
  assert_string_equal(curfew_reason_name(CURFEW_REASON_USER + 1), "user");
  assert_string_equal(curfew_reason_name(-1), "unknown");
}

static void ignore(void *arg, int reason) {
  (void)arg;
  (void)reason;
}

static void assert_every_call_gives(curfew_token handle, int error) {
  curfew_deadline deadline;
  assert_int_equal(curfew_cancel(handle, CURFEW_REASON_EXPLICIT), error);
  assert_int_equal(curfew_cancel_from_signal(handle, CURFEW_REASON_EXPLICIT), error);
  assert_int_equal(curfew_token_check(handle), error);
  assert_int_equal(curfew_token_reason(handle), error);
  assert_int_equal(curfew_token_deadline(handle, &deadline), error);
  assert_int_equal(curfew_token_move(handle, curfew_now()), error);
  assert_int_equal(curfew_token_fd(handle), error);
  assert_int_equal(curfew_observe(handle, ignore, NULL), error);
  assert_int_equal(curfew_token_release(handle, NULL), error);
  assert_int_equal(curfew_leave(handle, NULL), error);
  assert_int_equal(curfew_token_new(AMPLE, CHILD_OF(handle)), error);
  assert_int_equal(curfew_enter(AMPLE, SCOPE_OPTS(.parent = handle)), error);
}

TEST(stale_and_made_up_handles_are_harmless) {
  const curfew_token stale = curfew_token_new(AMPLE, NULL);
  curfew_token_release(stale, NULL);
  const curfew_token reused = curfew_token_new(AMPLE, NULL);
  assert_every_call_gives(stale, -ESTALE);
  assert_every_call_gives(reused | 0xFFFFFF, -ESTALE);
  assert_every_call_gives(-ENOMEM, -EINVAL);
  assert_every_call_gives(1, -EINVAL);
  assert_every_call_gives(INT64_MAX, -EINVAL);
  assert_int_equal(curfew_token_deadline(reused, NULL), -EINVAL);
  assert_int_equal(curfew_token_new(AMPLE, TOKEN_OPTS(.parent_count = 1)), -EINVAL);
  assert_int_equal(curfew_token_release(reused, NULL), 0);
}

TEST(a_stop_goes_down_from_any_parent_and_never_up) {
  const curfew_token parents[] = {curfew_token_new(AMPLE, NULL),
                                  curfew_token_new(CURFEW_FOREVER, TOKEN_OPTS(.name = "second"))};
  const curfew_token child =
      curfew_token_new(CURFEW_FOREVER, TOKEN_OPTS(.parents = parents, .parent_count = 2));
  curfew_deadline inherited;
  curfew_deadline own;
  assert_int_equal(curfew_token_deadline(child, &inherited), 0);
  assert_int_equal(curfew_token_deadline(parents[0], &own), 0);
  assert_int_equal(inherited.ns, own.ns);

  assert_int_equal(curfew_cancel(parents[1], CURFEW_REASON_NURSERY_EXITED), 0);
  assert_int_equal(curfew_token_reason(child), CURFEW_REASON_NURSERY_EXITED);
  assert_int_equal(curfew_token_release(parents[0], NULL), 0);
  assert_int_equal(curfew_token_release(parents[1], NULL), -ECANCELED);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_token_release(child, &report), -ECANCELED);
  assert_string_equal(report.name, "second");
}

TEST(a_stop_passes_through_a_long_chain_of_released_parents) {
  const curfew_token root = curfew_token_new(CURFEW_FOREVER, NULL);
  curfew_token last = curfew_token_new(CURFEW_FOREVER, CHILD_OF(root));
  for (int i = 0; i < 50000; i++) {
    const curfew_token next = curfew_token_new(CURFEW_FOREVER, CHILD_OF(last));
    assert_int_equal(curfew_token_release(last, NULL), 0);
    last = next;
  }
  assert_int_equal(curfew_token_check(last), 0);
  curfew_cancel(root, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_token_release(last, NULL), -ECANCELED);
  curfew_token_release(root, NULL);
}

TEST(a_child_keeps_the_deadline_of_a_parent_that_has_left) {
  const int64_t start = freeze_automatically();
  const curfew_token parent = curfew_enter(HOUR, SCOPE_OPTS(.name = "gone"));
  const curfew_token child = curfew_token_new(CURFEW_FOREVER, CHILD_OF(parent));
  curfew_leave(parent, NULL);
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, SCOPE_OPTS(.parent = child));
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
  assert_virtually_took(start, HOUR);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), -ETIMEDOUT);
  assert_string_equal(report.name, "gone");
  assert_int_equal(curfew_token_release(child, NULL), -ETIMEDOUT);
  assert_thaws_clean();
}

static void *sleep_under(void *parent) {
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = *(curfew_token *)parent));
  const int slept = curfew_sleep(CURFEW_FOREVER);
  return AS_RESULT(curfew_leave(scope, NULL) == slept ? slept : 1);
}

static int sleep_on_four_threads(void) {
  curfew_token inner = curfew_enter(CURFEW_FOREVER, NULL);
  pthread_t threads[4];
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    threads[i] = start_thread(sleep_under, &inner);
  }
  intptr_t sum = 0;
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    sum += join_thread(threads[i]);
  }
  curfew_leave(inner, NULL);
  return (int)sum / 4;
}

TEST(other_threads_share_a_budget_and_its_outer_scopes) {
  assert_times_out(CURFEW_MS(30), sleep_on_four_threads());
  assert_cancel_ends(sleep_on_four_threads());
}

TEST(a_blocked_thread_follows_a_moved_deadline) {
  curfew_token token = curfew_token_new(AMPLE, NULL);
  const pthread_t sleeper = start_thread(sleep_under, &token);
  plain_sleep(CURFEW_MS(10));
  const int64_t start = clock_ns();
  assert_int_equal(curfew_token_move(token, curfew_in(CURFEW_MS(20))), 0);
  assert_int_equal(join_thread(sleeper), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(20));
  curfew_token_release(token, NULL);
}

TEST(a_move_cannot_revive_a_token_or_escape_an_outer_scope) {
  const curfew_token passed = curfew_token_new(CURFEW_MS(1), NULL);
  plain_sleep(CURFEW_MS(2));
  assert_int_equal(curfew_token_move(passed, curfew_never()), -EALREADY);
  assert_int_equal(curfew_token_release(passed, NULL), -ETIMEDOUT);

  const curfew_token outer = curfew_enter(AMPLE, NULL);
  const curfew_deadline limit = curfew_current_deadline();
  const curfew_token inner = curfew_enter(AMPLE / 2, NULL);
  assert_int_equal(curfew_token_move(inner, curfew_never()), 0);
  assert_int_equal(curfew_current_deadline().ns, limit.ns);
  curfew_leave(inner, NULL);
  curfew_leave(outer, NULL);
}

TEST(the_fd_is_readable_from_the_deadline_on) {
  const int before = count_fds();
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  const int fd = curfew_token_fd(scope);
  assert_int_equal(curfew_token_fd(scope), fd);
  assert_int_equal(fcntl(fd, F_GETFD), FD_CLOEXEC);
  assert_false(readable(fd, 0));
  curfew_token_move(scope, curfew_in(CURFEW_MS(20)));
  assert_true(readable(fd, 10000));
  assert_took(start, CURFEW_MS(20));
  assert_true(readable(fd, 0));
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  assert_int_equal(count_fds(), before);
}

TEST(the_fd_is_readable_as_soon_as_an_ancestor_is_cancelled) {
  const curfew_token outer = curfew_enter(CURFEW_FOREVER, NULL);
  const curfew_token inner = curfew_enter(CURFEW_FOREVER, NULL);
  const int fd = curfew_token_fd(inner);
  assert_false(readable(fd, 5));
  curfew_cancel(outer, CURFEW_REASON_EXPLICIT);
  assert_true(readable(fd, 0));
  assert_true(readable(curfew_token_fd(outer), 0));
  curfew_scope_cleanup(&outer);
}

static curfew_token for_handler;
static volatile sig_atomic_t handler_result = 1;

static void cancel_in_handler(int number) {
  (void)number;
  const int interrupted = errno;
  errno = EDOM;
  const int result = curfew_cancel_from_signal(for_handler, CURFEW_REASON_USER);
  handler_result = errno == EDOM ? result : 2;
  errno = interrupted;
}

static void *signal_soon(void *thread) {
  plain_sleep(CURFEW_MS(20));
  return AS_RESULT(pthread_kill(*(pthread_t *)thread, SIGUSR1));
}

TEST(a_signal_handler_can_cancel) {
  for_handler = curfew_token_new(CURFEW_FOREVER, NULL);
  signal(SIGUSR1, cancel_in_handler);
  const pthread_t sleeper = start_thread(sleep_under, &for_handler);
  pthread_t self = pthread_self();
  const pthread_t signaller = start_thread(signal_soon, &self);
  assert_eventually(handler_result != 1);
  assert_int_equal(join_thread(sleeper), -ECANCELED);
  join_thread(signaller);
  assert_int_equal(handler_result, 0);
  assert_int_equal(curfew_token_reason(for_handler), CURFEW_REASON_USER);
  curfew_token_release(for_handler, NULL);
}

static void finish_children(curfew_token parent, int count) {
  const curfew_duration hour = CURFEW_SEC(3600);
  for (int i = 0; i < count; i++) {
    const curfew_token scope = curfew_enter(hour, SCOPE_OPTS(.parent = parent));
    const curfew_token token = curfew_token_new(hour, CHILD_OF(scope));
    if (i % 8 == 0) {
      curfew_observe(token, ignore, NULL);
    }
    if (i % 256 == 0) {
      curfew_token_fd(token);
    }
    assert_int_equal(curfew_leave(scope, NULL), 0);
    assert_int_equal(curfew_token_release(token, NULL), 0);
  }
}

TEST(a_million_finished_children_leave_memory_and_fds_level) {
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  finish_children(parent, 1000);
  assert_eventually(count_threads_named("curfew-timer") == 1);
  plain_sleep(CURFEW_MS(100));
  const int fds = count_fds();
  const int64_t memory = resident_bytes();
  finish_children(parent, SANITIZED ? 20000 : 500000);
  assert_in_range(count_fds(), fds, fds + 3); /* the library's thread may still be setting up */
  assert_true(SANITIZED || resident_bytes() - memory < 512 * 1024);
  curfew_token_release(parent, NULL);
}

TEST(a_handlers_cancel_comes_after_a_deadline_that_nobody_noticed) {
  for (int target = 0; target < 3; target++) {
    const curfew_token parent = curfew_token_new(CURFEW_MS(1), NULL);
    const curfew_token child = target > 0 ? curfew_token_new(AMPLE, CHILD_OF(parent)) : 0;
    plain_sleep(CURFEW_MS(2));
    assert_int_equal(curfew_cancel_from_signal(target < 2 ? parent : child, CURFEW_REASON_EXPLICIT),
                     -EALREADY);
    curfew_report report = EMPTY_REPORT;
    if (child != 0) {
      assert_int_equal(curfew_token_release(child, &report), -ETIMEDOUT);
      assert_int_equal(report.token, parent);
    }
    assert_int_equal(curfew_token_release(parent, NULL), -ETIMEDOUT);
  }
}

static atomic_bool move_is_over;

/* An edge-triggered epoll could miss an fd that is readable only for a moment. */
static void *look_for_readable(void *epoll) {
  struct epoll_event event;
  bool found = false;
  while (!found && !move_is_over) {
    found = epoll_wait(*(int *)epoll, &event, 1, 1) == 1;
  }
  return AS_RESULT(found);
}

TEST(a_deadline_that_is_put_off_at_the_last_moment_leaves_no_fd_readable) {
  enum { CHILDREN = 400 };
  int moves = 0;
  int refusals = 0;
  for (curfew_duration margin = 0; moves < 3 && margin < GENEROUS; margin += margin / 3 + 20000) {
    const curfew_token parent = curfew_token_new(AMPLE, NULL);
    curfew_token children[CHILDREN];
    int epoll = epoll_create1(0);
    for (int i = 0; i < CHILDREN; i++) {
      children[i] = curfew_token_new(CURFEW_FOREVER, CHILD_OF(parent));
      assert_int_equal(epoll_ctl(epoll, EPOLL_CTL_ADD, curfew_token_fd(children[i]),
                                 &(struct epoll_event){.events = EPOLLIN}),
                       0);
    }
    move_is_over = false;
    const pthread_t looker = start_thread(look_for_readable, &epoll);
    const curfew_deadline close_by = curfew_in(CURFEW_MS(10) + margin);
    assert_int_equal(curfew_token_move(parent, close_by), 0);
    while (curfew_remaining(close_by) > margin) {
    }
    const int moved = curfew_token_move(parent, curfew_in(AMPLE));
    plain_sleep(CURFEW_MS(1));
    move_is_over = true;
    const bool seen = join_thread(looker);
    assert_false(moved == 0 && seen);
    struct pollfd last = {.fd = curfew_token_fd(children[CHILDREN - 1]), .events = POLLIN};
    assert_int_equal(poll(&last, 1, 0), moved != 0);
    ++*(moved == 0 ? &moves : &refusals);
    for (int i = 0; i < CHILDREN; i++) {
      assert_int_equal(curfew_token_release(children[i], NULL), moved == 0 ? 0 : -ETIMEDOUT);
    }
    curfew_token_release(parent, NULL);
    close(epoll);
  }
  assert_true(moves > 0 && refusals > 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_first_reason_stays),
      cmocka_unit_test(a_deadline_that_nobody_noticed_still_comes_before_a_later_cancel),
      cmocka_unit_test(reasons_are_checked_and_named),
      cmocka_unit_test(stale_and_made_up_handles_are_harmless),
      cmocka_unit_test(a_stop_goes_down_from_any_parent_and_never_up),
      cmocka_unit_test(a_stop_passes_through_a_long_chain_of_released_parents),
      cmocka_unit_test(a_child_keeps_the_deadline_of_a_parent_that_has_left),
      cmocka_unit_test(other_threads_share_a_budget_and_its_outer_scopes),
      cmocka_unit_test(a_blocked_thread_follows_a_moved_deadline),
      cmocka_unit_test(a_move_cannot_revive_a_token_or_escape_an_outer_scope),
      cmocka_unit_test(the_fd_is_readable_from_the_deadline_on),
      cmocka_unit_test(the_fd_is_readable_as_soon_as_an_ancestor_is_cancelled),
      cmocka_unit_test(a_deadline_that_is_put_off_at_the_last_moment_leaves_no_fd_readable),
      cmocka_unit_test(a_signal_handler_can_cancel),
      cmocka_unit_test(a_handlers_cancel_comes_after_a_deadline_that_nobody_noticed),
      cmocka_unit_test(a_million_finished_children_leave_memory_and_fds_level),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
