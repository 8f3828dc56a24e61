/* Waits that must notice what poll doesn't show, and must not be woken for nothing. */
#include "support/isolation.h"
#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/resource.h>

#define IDLE CURFEW_MS(500)

static char plenty[32 << 20];
static struct stream stream;
static size_t sip;
static atomic_bool sipping;

static void *sip_steadily(void *unused) {
  static char room[65536];
  while (sipping) {
    REQUIRE(read(stream.reader, room, sip) > 0);
    plain_sleep(CURFEW_MS(20));
  }
  return unused;
}

static int by_writing(void) { return curfew_write_all(stream.writer, plenty, sizeof plenty, NULL); }

static int by_polling(void) {
  int result = 0;
  while (result >= 0) {
    (void)send(stream.writer, plenty, sizeof plenty, MSG_DONTWAIT);
    result = curfew_poll(&(struct pollfd){stream.writer, POLLOUT, 0}, 1, CURFEW_FOREVER);
  }
  return result;
}

static int limit_that_ends(int (*wait)(void), curfew_duration total) {
  const curfew_token scope = curfew_enter(total, SCOPE_OPTS(.idle = IDLE));
  assert_int_equal(wait(), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  curfew_leave(scope, &report);
  return report.limit;
}

/* At these rates, the fd doesn't poll as writable once within the idle limit. */
static void check_slow_reader(enum stream_kind kind, size_t each_time, int (*wait)(void)) {
  stream = open_stream(kind, false);
  const int large = 4 << 20;
  (void)setsockopt(stream.writer, SOL_SOCKET, kind == TCP_SOCKET ? SO_SNDBUF : SO_KEEPALIVE, &large,
                   sizeof large);
  sip = each_time;
  sipping = true;
  const pthread_t reader = start_thread(sip_steadily, NULL);
  const int limit = limit_that_ends(wait, 2 * IDLE);
  sipping = false;
  join_thread(reader);
  assert_int_equal(limit, CURFEW_LIMIT_TOTAL);
  const int64_t start = clock_ns();
  assert_int_equal(limit_that_ends(wait, AMPLE), CURFEW_LIMIT_IDLE);
  assert_took(start, IDLE);
  close_stream(stream);
}

TEST(a_write_is_not_idle_while_its_peer_reads) {
  check_slow_reader(TCP_SOCKET, 16384, by_writing);
  check_slow_reader(UNIX_SOCKET, 5000, by_writing);
  check_slow_reader(PIPE, 10, by_writing);
  check_slow_reader(NAMED_PIPE, 10, by_writing);
}

TEST(nor_is_a_poll_for_room) { check_slow_reader(UNIX_SOCKET, 5000, by_polling); }

enum { RECEIVERS = 100, DATAGRAMS = 200 };
static atomic_int received;
static curfew_token closing;

static void *receive_until_closing(void *unused) {
  (void)unused;
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.parent = closing));
  while (curfew_recv(stream.reader, &(char){0}, 1, 0) == 1) {
    received++;
  }
  struct rusage usage;
  getrusage(RUSAGE_THREAD, &usage);
  return AS_RESULT(usage.ru_nvcsw);
}

TEST(a_datagram_wakes_few_of_those_that_wait_for_it) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends), 0);
  stream = (struct stream){ends[0], ends[1]};
  closing = curfew_token_new(AMPLE, NULL);
  pthread_t receivers[RECEIVERS];
  for (int i = 0; i < RECEIVERS; i++) {
    receivers[i] = start_thread(receive_until_closing, NULL);
  }
  for (int sent = 1; sent <= DATAGRAMS; sent++) {
    assert_int_equal(write(stream.writer, "x", 1), 1);
    assert_eventually(received == sent);
    plain_sleep(CURFEW_US(300));
  }
  curfew_cancel(closing, CURFEW_REASON_EXPLICIT);
  intptr_t switches = 0;
  for (int i = 0; i < RECEIVERS; i++) {
    switches += join_thread(receivers[i]);
  }
  assert_in_range(switches, 1, RECEIVERS * DATAGRAMS / 5);
  curfew_token_release(closing, NULL);
  close_stream(stream);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_write_is_not_idle_while_its_peer_reads),
      cmocka_unit_test(nor_is_a_poll_for_room),
      cmocka_unit_test(a_datagram_wakes_few_of_those_that_wait_for_it),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
