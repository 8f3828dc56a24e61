#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdatomic.h>

#define SEND(to, what)                                                                             \
  { .kind = CURFEW_CASE_SEND, .channel = (to), .message = (what) }
#define RECEIVE(from, into)                                                                        \
  { .kind = CURFEW_CASE_RECEIVE, .channel = (from), .message = (into) }
#define TIMEOUT(after)                                                                             \
  { .kind = CURFEW_CASE_TIMEOUT, .deadline = curfew_in(after) }

static curfew_channel *new_channel(size_t capacity) {
  curfew_channel *channel = NULL;
  assert_int_equal(curfew_channel_new(sizeof(int), capacity, &channel), 0);
  return channel;
}

TEST(a_channel_is_bounded_ordered_and_drained_after_closing) {
  curfew_channel *channel = new_channel(2);
  int got = 0;
  assert_times_out(CURFEW_MS(5), curfew_channel_receive(channel, &got));
  assert_int_equal(curfew_channel_send(channel, &(int){1}), 0);
  assert_times_out(0, curfew_channel_receive(channel, &got));
  assert_int_equal(curfew_channel_try_send(channel, &(int){2}), 0);
  assert_int_equal(curfew_channel_try_send(channel, &(int){3}), -EAGAIN);
  assert_cancel_ends(curfew_channel_send(channel, &(int){3}));
  assert_int_equal(curfew_channel_close(channel), 0);
  assert_int_equal(curfew_channel_close(channel), -EALREADY);
  assert_int_equal(curfew_channel_send(channel, &(int){4}), -EPIPE);
  for (int expected = 1; expected <= 2; expected++) {
    assert_int_equal(curfew_channel_receive(channel, &got), 0);
    assert_int_equal(got, expected);
  }
  assert_int_equal(curfew_channel_try_receive(channel, &got), -EPIPE);
  assert_int_equal(curfew_channel_free(channel), 0);
}

static void *close_soon(void *channel) {
  plain_sleep(CURFEW_MS(10));
  return AS_RESULT(curfew_channel_close(channel));
}

TEST(closing_wakes_senders_receivers_and_selects) {
  for (int how = 0; how < 3; how++) {
    curfew_channel *channel = new_channel(0);
    const pthread_t closer = start_thread(close_soon, channel);
    int message = 0;
    /* A select must not pair its own send with its own receive. */
    curfew_case cases[] = {SEND(channel, &message), RECEIVE(channel, &message)};
    assert_int_equal(how == 0   ? curfew_channel_send(channel, &message)
                     : how == 1 ? curfew_channel_receive(channel, &message)
                                : cases[curfew_select(cases, 2)].result,
                     -EPIPE);
    join_thread(closer);
    curfew_channel_free(channel);
  }
}

static void *write_soon(void *fd) {
  plain_sleep(CURFEW_MS(10));
  return AS_RESULT(write(*(int *)fd, "x", 1));
}

static void *send_soon(void *channel) {
  plain_sleep(CURFEW_MS(10));
  return AS_RESULT(curfew_channel_send(channel, &(int){7}));
}

TEST(select_waits_for_a_channel_an_fd_its_timeout_or_the_scope) {
  curfew_channel *channel = new_channel(0);
  struct stream stream = open_stream(PIPE, false);
  int got = 0;
  const int64_t start = clock_ns();
  curfew_case cases[] = {RECEIVE(channel, &got),
                         {.kind = CURFEW_CASE_FD, .fd = stream.reader, .events = POLLIN},
                         TIMEOUT(AMPLE),
                         TIMEOUT(CURFEW_MS(10))};
  assert_int_equal(curfew_select(cases, 4), 3);
  assert_took(start, CURFEW_MS(10));
  cases[3].kind = CURFEW_CASE_OFF;
  assert_times_out(CURFEW_MS(5), curfew_select(cases, 4));
  assert_cancel_ends(curfew_select(cases, 4));
  assert_times_out(CURFEW_MS(5), curfew_select(NULL, 0));

  pthread_t helper = start_thread(send_soon, channel);
  assert_int_equal(curfew_select(cases, 4), 0);
  assert_int_equal(got, 7);
  assert_int_equal(join_thread(helper), 0);
  helper = start_thread(write_soon, &stream.writer);
  assert_int_equal(curfew_select(cases, 4), 1);
  assert_int_equal(cases[1].result, POLLIN);
  join_thread(helper);
  close_stream(stream);
  assert_int_equal(curfew_channel_free(channel), 0);
}

TEST(select_shares_its_choice_among_ready_cases_and_passes_over_the_timeout) {
  curfew_channel *channel = NULL;
  assert_int_equal(curfew_channel_new(0, 1000, &channel), 0);
  curfew_case cases[12] = {[0] = TIMEOUT(0), [5] = SEND(channel, NULL), [11] = SEND(channel, NULL)};
  int chosen[12] = {0};
  for (int i = 0; i < 1000; i++) {
    chosen[curfew_select(cases, 12)]++;
  }
  assert_in_range(chosen[5], 350, 650);
  assert_int_equal(chosen[5] + chosen[11], 1000);
  assert_int_equal(curfew_select(cases, 12), 0);
  assert_int_equal(curfew_channel_free(channel), 1000);
}

enum { SENDERS = 3, MESSAGES = 1500 };
static curfew_channel *pair[2];
static atomic_int deliveries[SENDERS * MESSAGES];
static atomic_int timeouts;

/* One impatient try, by a plain call or by a select over both channels. */
static int try_briefly(bool sending, int *message, uint64_t *seed) {
  const uint64_t random = next_random(seed);
  CURFEW_SCOPE(scope, (int64_t)(random >> 8) % CURFEW_US(100), NULL);
  const int kind = sending ? CURFEW_CASE_SEND : CURFEW_CASE_RECEIVE;
  curfew_case cases[] = {{.kind = kind, .channel = pair[0], .message = message},
                         {.kind = kind, .channel = pair[1], .message = message}};
  int result = 0;
  if (random % 3 == 2) {
    result = curfew_select(cases, 2);
    result = result < 0 ? result : cases[result].result;
  } else {
    result = sending ? curfew_channel_send(pair[random % 3], message)
                     : curfew_channel_receive(pair[random % 3], message);
  }
  timeouts += result == -ETIMEDOUT;
  return result;
}

static void *send_all(void *number) {
  uint64_t seed = (uint64_t)number + 1;
  for (int i = 0; i < MESSAGES;) {
    i += try_briefly(true, &(int){(int)(intptr_t)number * MESSAGES + i}, &seed) == 0;
  }
  return NULL;
}

static void *receive_until_closed(void *number) {
  uint64_t seed = (uint64_t)number + 100;
  for (int result = 0; result != -EPIPE;) {
    int message = 0;
    result = try_briefly(false, &message, &seed);
    deliveries[message] += result == 0;
  }
  return NULL;
}

TEST(among_timeouts_each_message_is_delivered_exactly_once) {
  pair[0] = new_channel(0);
  pair[1] = new_channel(2);
  pthread_t senders[SENDERS];
  pthread_t receivers[SENDERS];
  for (intptr_t i = 0; i < SENDERS; i++) {
    senders[i] = start_thread(send_all, (void *)i);
    receivers[i] = start_thread(receive_until_closed, (void *)i);
  }
  for (int i = 0; i < SENDERS; i++) {
    join_thread(senders[i]);
  }
  curfew_channel_close(pair[0]);
  for (int i = 0; i < SENDERS; i++) {
    join_thread(receivers[i]);
  }
  for (int message = 0; curfew_channel_try_receive(pair[1], &message) == 0;) {
    deliveries[message]++;
  }
  for (size_t i = 0; i < COUNT_OF(deliveries); i++) {
    assert_int_equal(deliveries[i], 1);
  }
  assert_true(timeouts > 0);
  assert_int_equal(curfew_channel_free(pair[0]) | curfew_channel_free(pair[1]), 0);
}

TEST(bad_arguments_are_refused) {
  curfew_channel *channel = NULL;
  assert_int_equal(curfew_channel_new(SIZE_MAX, 2, &channel), -ENOMEM);
  assert_int_equal(curfew_channel_new(1, 1, NULL), -EINVAL);
  channel = new_channel(1);
  assert_int_equal(curfew_channel_send(channel, NULL), -EINVAL);
  assert_int_equal(curfew_channel_receive(NULL, &(int){0}), -EINVAL);
  const curfew_case bad[] = {{.kind = 9},
                             SEND(NULL, &channel),
                             RECEIVE(channel, NULL),
                             {.kind = CURFEW_CASE_FD, .fd = -1}};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    assert_int_equal(curfew_select((curfew_case[]){SEND(channel, &(int){0}), bad[i]}, 2), -EINVAL);
  }
  assert_int_equal(curfew_select(NULL, 1), -EINVAL);
  assert_int_equal(curfew_channel_free(channel), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_channel_is_bounded_ordered_and_drained_after_closing),
      cmocka_unit_test(closing_wakes_senders_receivers_and_selects),
      cmocka_unit_test(select_waits_for_a_channel_an_fd_its_timeout_or_the_scope),
      cmocka_unit_test(select_shares_its_choice_among_ready_cases_and_passes_over_the_timeout),
      cmocka_unit_test(among_timeouts_each_message_is_delivered_exactly_once),
      cmocka_unit_test(bad_arguments_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
