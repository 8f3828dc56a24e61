/* What TCP finishes by a timer of its own is never overtaken. These take real time. */
#include "virtual.h"

#include <netinet/tcp.h>
#include <poll.h>

static int poll_for_an_hour(int fd, short event) {
  return poll(&(struct pollfd){fd, event, 0}, 1, HOUR_S * 1000);
}

static void receive_all(int fd, size_t size, unsigned pause_s) {
  static char chunk[1 << 16];
  for (size_t got = 0; got < size; sleep(pause_s)) {
    assert_int_equal(poll_for_an_hour(fd, POLLIN), 1);
    const ssize_t count = read(fd, chunk, sizeof chunk);
    assert_true(count > 0);
    got += count;
  }
}

TEST(corked_data_arrives) {
  int ends[2];
  connect_pair(ends);
  assert_int_equal(send(ends[0], "x", 1, MSG_MORE), 1);
  receive_all(ends[1], 1, 0);
  assert_int_equal(setsockopt(ends[0], IPPROTO_TCP, TCP_CORK, &(int){1}, sizeof(int)), 0);
  assert_int_equal(write(ends[0], "x", 1), 1);
  receive_all(ends[1], 1, 0);
}

TEST(a_slow_reader_gets_all_of_a_stream_though_its_window_closes_and_the_writer_has_gone) {
  static char data[1 << 18];
  int ends[2];
  connect_pair(ends);
  /* Less than the window that it has offered, so some of what is sent is dropped. */
  assert_int_equal(setsockopt(ends[1], SOL_SOCKET, SO_RCVBUF, &(int){1 << 14}, sizeof(int)), 0);
  const pid_t child = fork();
  if (child == 0) {
    _exit(write(ends[0], data, sizeof data) != sizeof data);
  }
  close(ends[0]);
  sleep(60);
  receive_all(ends[1], sizeof data, 60);
  assert_child_succeeds(child);
}

TEST(a_connection_that_a_full_queue_dropped_is_made_once_there_is_room) {
  for (int blocks = 0; blocks < 2; ++blocks) {
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    const struct sockaddr_in address = bind_to_loopback(listener);
    const struct sockaddr *name = (const struct sockaddr *)&address;
    assert_int_equal(listen(listener, 0), 0);
    assert_int_equal(connect(socket(AF_INET, SOCK_STREAM, 0), name, sizeof address), 0);
    const pid_t child = fork();
    if (child == 0) {
      const int fd = socket(AF_INET, SOCK_STREAM | (blocks ? 0 : SOCK_NONBLOCK), 0);
      _exit(connect(fd, name, sizeof address) != 0 &&
            poll(&(struct pollfd){fd, POLLOUT, 0}, 1, -1) != 1);
    }
    assert_takes(HOUR, sleep(HOUR_S), 0); /* a queue that stays full is no reason to wait */
    assert_true(accept(listener, NULL, NULL) >= 0);
    assert_int_equal(poll_for_an_hour(listener, POLLIN), 1);
    assert_child_succeeds(child);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(corked_data_arrives),
      cmocka_unit_test(
          a_slow_reader_gets_all_of_a_stream_though_its_window_closes_and_the_writer_has_gone),
      cmocka_unit_test(a_connection_that_a_full_queue_dropped_is_made_once_there_is_room),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
