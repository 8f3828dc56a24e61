/* A finished operation beats a cancel: whatever was taken is returned, and the rest is queued. */
#include "support/duel.h"
#include "support/peers.h"
#include "support/resources.h"
#include "support/testing.h"

#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

static struct stream stream;
static struct sockaddr_un name = {.sun_family = AF_UNIX};
static socklen_t name_length = sizeof name;
static int server;

/* The full count on each of the two back ends, and a sample in the modes that mix them. */
static int rounds(void) {
  const char *backend = getenv("CURFEW_BACKEND");
  return SANITIZED || backend == NULL || strcmp(backend, "auto") == 0 ? 4000 : 100000;
}

static int64_t supply_and_cancel(int64_t scope, int (*supply)(void)) {
  static unsigned turn;
  const bool supply_first = ++turn % 2 != 0;
  int failed = supply_first ? supply() : 0;
  if (turn % 64 == 1) {
    plain_sleep(CURFEW_US(300));
  }
  curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
  return supply_first ? failed : supply();
}

static void race(int64_t (*rival)(int64_t), int64_t (*take)(void)) {
  struct duel duel;
  open_duel(&duel, rival);
  const int total = rounds();
  int taken = 0;
  for (int round = 0; round < total; round++) {
    const curfew_token scope = curfew_enter(AMPLE, NULL);
    begin_round(&duel, scope);
    const int64_t result = take();
    curfew_leave(scope, NULL);
    assert_int_equal(finish_round(&duel), 0);
    if (result == -ECANCELED) {
      CURFEW_SCOPE(again, GENEROUS, NULL);
      assert_int_equal(take(), 0);
    } else {
      assert_int_equal(result, 0);
      taken++;
    }
  }
  close_duel(&duel);
  assert_in_range(taken, 1, total - 1);
  assert_times_out(CURFEW_MS(2), take());
}

static int send_byte(void) {
  static unsigned char next;
  const unsigned char byte = next++;
  return write(stream.writer, &byte, 1) != 1;
}

static int64_t send_and_cancel(int64_t scope) { return supply_and_cancel(scope, send_byte); }

static int64_t take_byte(void) {
  static unsigned char expected;
  unsigned char bytes[2];
  const ssize_t result = curfew_read(stream.reader, bytes, sizeof bytes);
  return result < 0 ? result : result != 1 || bytes[0] != expected++;
}

TEST(each_byte_is_returned_or_still_queued) {
  stream = open_stream(UNIX_SOCKET, false);
  race(send_and_cancel, take_byte);
  close_stream(stream);
}

static int visit(void) {
  const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  return connect(fd, (struct sockaddr *)&name, name_length) | close(fd);
}

static int64_t visit_and_cancel(int64_t scope) { return supply_and_cancel(scope, visit); }

static int64_t take_connection(void) {
  const int fd = curfew_accept(server, NULL, NULL, 0);
  return fd < 0 ? fd : close(fd);
}

TEST(each_connection_is_returned_or_still_queued) {
  server = socket(AF_UNIX, SOCK_STREAM, 0);
  assert_int_equal(bind(server, (struct sockaddr *)&name, sizeof name.sun_family), 0);
  assert_int_equal(getsockname(server, (struct sockaddr *)&name, &name_length), 0);
  assert_int_equal(listen(server, 8), 0);
  assert_times_out(CURFEW_MS(2), take_connection());
  const int fds = count_fds();
  race(visit_and_cancel, take_connection);
  assert_int_equal(count_fds(), fds);
  close(server);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(each_byte_is_returned_or_still_queued),
      cmocka_unit_test(each_connection_is_returned_or_still_queued),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
