/* The limits, for a program that makes blocking calls. */
#include "preload/calls.h"
#include "preload/links.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/un.h>

static char buffer[1 << 20];

TEST(every_read_times_out_on_tcp_and_unix_sockets) {
  FOR_EACH(transfer_call, call, reading_calls) {
    const struct link links[] = {open_link(STRICT), open_unix_link()};
    for (size_t i = 0; i < COUNT_OF(links); i++) {
      assert_expires(LIMIT, call->run(links[i].client, buffer, 4));
      close_link(links[i]);
    }
  }
}

TEST(every_read_gets_what_a_healthy_peer_sends) {
  FOR_EACH(transfer_call, call, reading_calls) {
    const struct link link = open_link(ROOMY);
    struct drip *drip = start_drip(link.peer, true, 4);
    memset(buffer, 0, 8);
    errno = EDOM;
    const ssize_t got = call->run(link.client, buffer, 4);
    assert_int_equal(errno, EDOM);
    assert_in_range(got, strstr(call->name, "_all") != NULL ? 4 : 1, 4);
    assert_int_equal(strspn(buffer, "x"), got);
    finish_drip(drip);
    close_link(link);
  }
}

TEST(every_write_reports_its_bytes_and_then_times_out) {
  FOR_EACH(transfer_call, call, writing_calls) {
    const struct link link = open_unix_link();
    const int small = 4096;
    setsockopt(link.client, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
    const int64_t start = clock_ns();
    const ssize_t sent = call->run(link.client, buffer, sizeof buffer);
    assert_took(start, LIMIT);
    assert_in_range(sent, 1, sizeof buffer - 1);
    assert_fails_with(ETIMEDOUT, call->run(link.client, buffer, 2));
    assert_int_equal(syscall(SYS_recvfrom, link.peer, buffer, sizeof buffer, MSG_WAITALL, 0, 0),
                     sent);
    close_link(link);
  }
}

static void *check_pattern(void *peer) {
  size_t seen = 0;
  char chunk[8192];
  for (long count = 0; (count = syscall(SYS_read, *(int *)peer, chunk, sizeof chunk)) > 0;) {
    for (long i = 0; i < count; i++) {
      if (chunk[i] != (char)(seen++ % 251)) {
        return AS_RESULT(-1);
      }
    }
  }
  return AS_RESULT(seen);
}

TEST(every_write_sends_everything_in_order_to_a_healthy_peer) {
  for (size_t i = 0; i < sizeof buffer; i++) {
    buffer[i] = (char)(i % 251);
  }
  FOR_EACH(transfer_call, call, writing_calls) {
    struct link link = open_link(ROOMY);
    const int small = 64 * 1024;
    setsockopt(link.client, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
    const pthread_t reader = start_thread(check_pattern, &link.peer);
    assert_int_equal(call->run(link.client, buffer, sizeof buffer), sizeof buffer);
    shutdown(link.client, SHUT_WR);
    assert_int_equal(join_thread(reader), sizeof buffer);
    assert_int_equal(fcntl(link.client, F_GETFL) & O_NONBLOCK, 0);
    close_link(link);
  }
}

TEST(an_expired_connection_stays_so_and_its_peer_is_reset) {
  const struct link link = open_link(STRICT);
  fill(link.client);
  assert_expires(LIMIT,
                 write(link.client, buffer, sizeof buffer) < 0 ? -1 : write(link.client, "x", 1));
  assert_fails_with(ETIMEDOUT, read(link.client, buffer, 1));
  assert_fails_with(ETIMEDOUT, write(link.client, "x", 1));
  long result = 0;
  while ((result = syscall(SYS_read, link.peer, buffer, sizeof buffer)) > 0) {
  }
  assert_fails_with(ECONNRESET, result);
  close_link(link);
}

TEST(a_connect_times_out_and_the_socket_can_try_again) {
  const struct listener silent = open_silent_listener(STRICT, 0);
  const struct listener healthy = open_listener(ROOMY, 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  assert_expires(LIMIT, connect(fd, (struct sockaddr *)&silent.address, sizeof silent.address));
  assert_return_code(connect(fd, (struct sockaddr *)&healthy.address, sizeof healthy.address),
                     errno);
  assert_int_equal(write(fd, "x", 1), 1);
  assert_int_equal(fcntl(fd, F_GETFL) & O_NONBLOCK, 0);
  close(fd);
  close_listener(&silent);
  close_listener(&healthy);
}

TEST(a_refused_connect_keeps_its_error) {
  struct listener gone = open_listener(ROOMY, 0);
  close_listener(&gone);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  assert_fails_with(ECONNREFUSED,
                    connect(fd, (struct sockaddr *)&gone.address, sizeof gone.address));
  close(fd);
}

TEST(a_unix_connect_to_a_full_backlog_times_out) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  socklen_t length = sizeof address;
  const int fds[] = {socket(AF_UNIX, SOCK_STREAM, 0), socket(AF_UNIX, SOCK_STREAM, 0),
                     socket(AF_UNIX, SOCK_STREAM, 0)};
  assert_return_code(bind(fds[0], (struct sockaddr *)&address, sizeof address.sun_family), errno);
  getsockname(fds[0], (struct sockaddr *)&address, &length);
  listen(fds[0], 0);
  assert_return_code(connect(fds[1], (struct sockaddr *)&address, length), errno);
  assert_expires(LIMIT, connect(fds[2], (struct sockaddr *)&address, length));
  for (size_t i = 0; i < COUNT_OF(fds); i++) {
    close(fds[i]);
  }
}

TEST(a_drip_outlasts_the_read_limit_but_not_the_total) {
  const struct link patient = open_link(PATIENT);
  struct drip *drip = start_drip(patient.peer, true, 60);
  assert_int_equal(recv(patient.client, buffer, 60, MSG_WAITALL), 60);
  finish_drip(drip);
  close_link(patient);

  const int64_t start = clock_ns();
  const struct link mortal = open_link(MORTAL);
  drip = start_drip(mortal.peer, true, 10000);
  assert_in_range(recv(mortal.client, buffer, 10000, MSG_WAITALL), 1, 9999);
  assert_took(start, LONG_LIMIT);
  assert_fails_with(ETIMEDOUT, read(mortal.client, buffer, 1));
  finish_drip(drip);
  close_link(mortal);
}

TEST(a_slow_reader_is_progress_even_while_the_socket_polls_as_full) {
  const struct link link = open_patient_unix_link();
  struct drip *drip = start_drip(link.peer, false, 10000);
  assert_int_equal(write(link.client, buffer, 500 * 1024), 500 * 1024);
  finish_drip(drip);
  close_link(link);
}

TEST(a_slow_reader_of_a_tcp_connection_is_progress_too) {
  const struct link link = open_link(PATIENT);
  fill(link.client);
  struct drip *drip = start_drip(link.peer, false, 10000);
  assert_int_equal(write(link.client, buffer, 500 * 1024), 500 * 1024);
  finish_drip(drip);
  close_link(link);
}

TEST(time_spent_on_other_things_is_not_waiting) {
  const struct link link = open_link(STRICT);
  assert_fails_with(EAGAIN, recv(link.client, buffer, 1, MSG_DONTWAIT));
  plain_sleep(2 * LIMIT);
  assert_expires(LIMIT - CURFEW_MS(1), read(link.client, buffer, 1));
  close_link(link);
}

TEST(the_reply_limit_runs_from_the_send_and_leaves_an_idle_connection_alone) {
  const struct link link = open_link(REPLYING);
  assert_int_equal(write(link.client, "?", 1), 1);
  peer_send(link.peer, "!");
  assert_int_equal(read(link.client, buffer, 1), 1);
  assert_int_equal(poll(&(struct pollfd){link.client, POLLIN, 0}, 1, 500), 0);
  assert_expires(LONG_LIMIT, write(link.client, "?", 1) + read(link.client, buffer, 1) - 1);
  close_link(link);
}

TEST(a_send_that_nobody_waited_on_is_not_a_question) {
  const struct link link = open_link(REPLYING);
  assert_int_equal(write(link.client, ".", 1), 1);
  plain_sleep(LONG_LIMIT);
  const int64_t start = clock_ns();
  assert_int_equal(write(link.client, "?", 1), 1);
  assert_fails_with(ETIMEDOUT, read(link.client, buffer, 1));
  assert_took(start, LONG_LIMIT);
  close_link(link);
}

static void *read_errno(void *fd) {
  char byte = 0;
  return AS_RESULT(read(*(int *)fd, &byte, 1) < 0 ? errno : 0);
}

TEST(a_reading_thread_times_out_on_another_threads_send) {
  struct link link = open_link(REPLYING);
  const pthread_t reader = start_thread(read_errno, &link.client);
  plain_sleep(LIMIT);
  const int64_t start = clock_ns();
  assert_int_equal(write(link.client, "?", 1), 1);
  assert_int_equal(join_thread(reader), ETIMEDOUT);
  assert_took(start, LONG_LIMIT);
  close_link(link);
}

TEST(an_accepted_connection_has_its_listeners_rule) {
  const struct listener listener = open_listener(STRICT, 0);
  const int client = connect_to(&listener);
  const int server = accept(listener.fd, NULL, NULL);
  assert_expires(LIMIT, read(server, buffer, 1));
  close_link((struct link){client, server});
  close_listener(&listener);
}

static struct link open_lingering(const char *host) {
  const struct link link = open_link(host);
  setsockopt(link.client, SOL_SOCKET, SO_LINGER, &(struct linger){1, 100}, sizeof(struct linger));
  assert_int_equal(write(link.client, "x", 1), 1);
  fill(link.client);
  return link;
}

TEST(a_close_that_lingers_times_out_unless_the_peer_is_reading) {
  struct link link = open_lingering(STRICT);
  assert_expires(LIMIT, close(link.client));
  assert_fails_with(EBADF, fcntl(link.client, F_GETFD));
  close(link.peer);

  link = open_lingering(STRICT);
  assert_expires(LIMIT, fclose(fdopen(link.client, "w")));
  close(link.peer);

  link = open_lingering(ROOMY);
  struct drip *drip = start_drip(link.peer, false, 10000);
  assert_return_code(close(link.client), errno);
  finish_drip(drip);
  close(link.peer);
}

TEST(a_read_waits_for_its_low_mark_and_a_batch_fills_as_without_the_shim) {
  const char *const hosts[] = {UNCOVERED, ROOMY};
  for (size_t i = 0; i < COUNT_OF(hosts); i++) {
    const struct link link = open_link(hosts[i]);
    struct mmsghdr batch[2] = {
        {.msg_hdr = {.msg_iov = &(struct iovec){buffer, 1}, .msg_iovlen = 1}},
        {.msg_hdr = {.msg_iov = &(struct iovec){buffer, 1}, .msg_iovlen = 1}}};
    peer_send(link.peer, "abc");
    assert_int_equal(recvmmsg(link.client, batch, 2, 0, &(struct timespec){60, 0}), 2);
    setsockopt(link.client, SOL_SOCKET, SO_RCVLOWAT, &(int){4}, sizeof(int));
    struct drip *drip = start_drip(link.peer, true, 10000);
    assert_in_range(read(link.client, buffer, 100), 4, 100);
    finish_drip(drip);
    close_link(link);
  }
}

TEST(listeners_pipes_pairs_terminals_and_other_destinations_are_left_alone) {
  const struct listener listener = open_listener(STRICT, 0);
  const struct stream streams[] = {open_stream(PIPE, false), open_stream(UNIX_SOCKET, false),
                                   open_stream(TERMINAL, false), open_stream(TCP_SOCKET, false)};
  struct pollfd fds[COUNT_OF(streams) + 1] = {{listener.fd, POLLIN, 0}};
  for (size_t i = 0; i < COUNT_OF(streams); i++) {
    fds[i + 1] = (struct pollfd){streams[i].reader, POLLIN, 0};
  }
  assert_int_equal(poll(fds, COUNT_OF(fds), 3 * LIMIT / CURFEW_MS(1)), 0);
  for (size_t i = 0; i < COUNT_OF(streams); i++) {
    close_stream(streams[i]);
  }
  close_listener(&listener);
}

int main(__attribute__((unused)) int argc, char **argv) {
  run_under_shim(argv);
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_read_times_out_on_tcp_and_unix_sockets),
      cmocka_unit_test(every_read_gets_what_a_healthy_peer_sends),
      cmocka_unit_test(every_write_reports_its_bytes_and_then_times_out),
      cmocka_unit_test(every_write_sends_everything_in_order_to_a_healthy_peer),
      cmocka_unit_test(an_expired_connection_stays_so_and_its_peer_is_reset),
      cmocka_unit_test(a_connect_times_out_and_the_socket_can_try_again),
      cmocka_unit_test(a_refused_connect_keeps_its_error),
      cmocka_unit_test(a_unix_connect_to_a_full_backlog_times_out),
      cmocka_unit_test(a_drip_outlasts_the_read_limit_but_not_the_total),
      cmocka_unit_test(a_slow_reader_is_progress_even_while_the_socket_polls_as_full),
      cmocka_unit_test(a_slow_reader_of_a_tcp_connection_is_progress_too),
      cmocka_unit_test(time_spent_on_other_things_is_not_waiting),
      cmocka_unit_test(the_reply_limit_runs_from_the_send_and_leaves_an_idle_connection_alone),
      cmocka_unit_test(a_send_that_nobody_waited_on_is_not_a_question),
      cmocka_unit_test(a_reading_thread_times_out_on_another_threads_send),
      cmocka_unit_test(an_accepted_connection_has_its_listeners_rule),
      cmocka_unit_test(a_close_that_lingers_times_out_unless_the_peer_is_reading),
      cmocka_unit_test(a_read_waits_for_its_low_mark_and_a_batch_fills_as_without_the_shim),
      cmocka_unit_test(listeners_pipes_pairs_terminals_and_other_destinations_are_left_alone),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
