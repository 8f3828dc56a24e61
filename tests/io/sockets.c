#include "support/isolation.h"
#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <sys/un.h>

static int connect_socket(int fd, const struct listener *listener) {
  return curfew_connect(fd, (const struct sockaddr *)&listener->address, sizeof listener->address);
}

TEST(a_stopped_accept_leaves_the_next_connection_for_the_next_caller) {
  for (int flags = 0; flags <= O_NONBLOCK; flags += O_NONBLOCK) {
    const struct listener listener = open_listener("127.0.0.1", 0);
    fcntl(listener.fd, F_SETFL, flags);
    assert_cancel_ends(curfew_accept(listener.fd, NULL, NULL, 0));
    const int client = connect_to(&listener);
    assert_times_out(0, curfew_accept(listener.fd, NULL, NULL, 0));
    struct sockaddr_in peer = {0};
    socklen_t length = sizeof peer;
    const int accepted =
        curfew_accept(listener.fd, (struct sockaddr *)&peer, &length, SOCK_CLOEXEC);
    assert_int_equal(fcntl(accepted, F_GETFD), FD_CLOEXEC);
    assert_int_equal(fcntl(accepted, F_GETFL) & O_NONBLOCK, 0);
    assert_int_equal(ntohl(peer.sin_addr.s_addr), INADDR_LOOPBACK);
    assert_int_equal(fcntl(listener.fd, F_GETFL) & O_NONBLOCK, flags);
    assert_int_equal(curfew_accept(accepted, NULL, NULL, 0), -EINVAL);
    close(accepted);
    close(client);
    close_listener(&listener);
  }
}

TEST(processes_that_share_a_blocking_listener_all_meet_their_deadlines) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  const curfew_deadline deadline = curfew_in(CURFEW_MS(150));
  pid_t children[4];
  for (size_t i = 0; i < COUNT_OF(children); i++) {
    children[i] = fork();
    if (children[i] == 0) {
      alarm(20);
      curfew_enter_at(deadline, NULL);
      int fd = 0;
      while ((fd = curfew_accept(listener.fd, NULL, NULL, 0)) >= 0) {
        close(fd);
      }
      _exit(fd != -ETIMEDOUT);
    }
  }
  /* Nothing connects towards the end, so a child that is stuck in accept stays stuck. */
  while (curfew_remaining(deadline) > CURFEW_MS(50)) {
    close(connect_to(&listener));
    plain_sleep(CURFEW_US(500));
  }
  for (size_t i = 0; i < COUNT_OF(children); i++) {
    assert_child_passes(children[i]);
  }
  close_listener(&listener);
}

TEST(connect_succeeds_or_gives_the_real_error_and_keeps_the_flags) {
  for (int flags = 0; flags <= SOCK_NONBLOCK; flags += SOCK_NONBLOCK) {
    CURFEW_SCOPE(scope, AMPLE, NULL);
    const struct listener listener = open_listener("127.0.0.1", 0);
    int fd = socket(AF_INET, SOCK_STREAM | flags, 0);
    assert_int_equal(connect_socket(fd, &listener), 0);
    assert_int_equal(fcntl(fd, F_GETFL) & O_NONBLOCK, flags);
    assert_int_equal(curfew_write(fd, "x", 1), 1);
    close(fd);

    shutdown(listener.fd, SHUT_RDWR);
    fd = socket(AF_INET, SOCK_STREAM | flags, 0);
    assert_int_equal(connect_socket(fd, &listener), -ECONNREFUSED);
    close(fd);
    close_listener(&listener);
  }
}

TEST(a_connect_that_timed_out_can_be_taken_up_again) {
  const struct listener listener = open_silent_listener("127.0.0.1", 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  assert_times_out(CURFEW_MS(10), connect_socket(fd, &listener));
  assert_cancel_ends(connect_socket(fd, &listener));
  assert_int_equal(fcntl(fd, F_GETFL) & O_NONBLOCK, 0);
  listen(listener.fd, SOMAXCONN);
  CURFEW_SCOPE(scope, AMPLE, NULL);
  assert_int_equal(connect_socket(fd, &listener), 0);
  assert_int_equal(curfew_write(fd, "x", 1), 1);
  close(fd);
  close_listener(&listener);
}

static void *accept_soon(void *fd) {
  plain_sleep(CURFEW_MS(10));
  return AS_RESULT(close(accept(*(int *)fd, NULL, NULL)));
}

TEST(a_full_unix_listener_is_waited_for) {
  for (int flags = 0; flags <= SOCK_NONBLOCK; flags += SOCK_NONBLOCK) {
    int server = socket(AF_UNIX, SOCK_STREAM, 0);
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    struct sockaddr *address = (struct sockaddr *)&name;
    socklen_t length = sizeof name;
    assert_int_equal(bind(server, address, sizeof name.sun_family), 0); /* picks an abstract name */
    assert_int_equal(getsockname(server, address, &length), 0);
    assert_int_equal(listen(server, 0), 0);
    const int filler = socket(AF_UNIX, SOCK_STREAM, 0);
    assert_int_equal(curfew_connect(filler, address, length), 0);

    const int fd = socket(AF_UNIX, SOCK_STREAM | flags, 0);
    assert_times_out(CURFEW_MS(10), curfew_connect(fd, address, length));
    const pthread_t acceptor = start_thread(accept_soon, &server);
    assert_int_equal(curfew_connect(fd, address, length), 0);
    assert_int_equal(curfew_write(fd, "x", 1), 1);
    assert_int_equal(join_thread(acceptor), 0);
    close(fd);
    close(filler);
    close(server);
  }
}

TEST(messages_keep_their_boundaries_and_flags) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
  char text[8] = {0};
  struct msghdr in = {.msg_iov = &(struct iovec){text, 2}, .msg_iovlen = 1};
  assert_times_out(CURFEW_MS(5), curfew_recvmsg(ends[0], &in, 0));
  assert_int_equal(curfew_recv(ends[0], text, 8, MSG_DONTWAIT), -EAGAIN);
  assert_int_equal(curfew_recv(ends[0], text, 8, MSG_WAITALL), -EINVAL);

  const struct msghdr out = {.msg_iov = &(struct iovec){"abc", 3}, .msg_iovlen = 1};
  assert_int_equal(curfew_sendmsg(ends[1], &out, 0), 3);
  assert_int_equal(curfew_send(ends[1], "defg", 4, 0), 4);
  assert_int_equal(curfew_read(ends[0], text, 0), 0);
  assert_int_equal(curfew_recv(ends[0], text, 8, MSG_PEEK), 3);
  assert_int_equal(curfew_recvmsg(ends[0], &in, 0), 2);
  assert_true(in.msg_flags & MSG_TRUNC);
  assert_int_equal(curfew_recv(ends[0], text, 8, 0), 4);
  assert_string_equal(text, "defg");
  close(ends[0]);
  close(ends[1]);
}

static int64_t processor_time(void) {
  struct timespec used;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return CURFEW_SEC(used.tv_sec) + used.tv_nsec;
}

TEST(an_fd_that_polls_ready_in_vain_is_not_spun_on) {
  /* Shut down for reading, a datagram socket is always readable and always gives EAGAIN. */
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
  shutdown(ends[0], SHUT_RD);
  const int64_t before = processor_time();
  const curfew_token scope = curfew_enter(CURFEW_MS(200), NULL);
  const ssize_t result = curfew_read(ends[0], &(char){0}, 1);
  curfew_leave(scope, NULL);
  assert_true(result == 0 || result == -ETIMEDOUT);
  assert_true(processor_time() - before < CURFEW_MS(50));
  close(ends[0]);
  close(ends[1]);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_stopped_accept_leaves_the_next_connection_for_the_next_caller),
      cmocka_unit_test(processes_that_share_a_blocking_listener_all_meet_their_deadlines),
      cmocka_unit_test(connect_succeeds_or_gives_the_real_error_and_keeps_the_flags),
      cmocka_unit_test(a_connect_that_timed_out_can_be_taken_up_again),
      cmocka_unit_test(a_full_unix_listener_is_waited_for),
      cmocka_unit_test(messages_keep_their_boundaries_and_flags),
      cmocka_unit_test(an_fd_that_polls_ready_in_vain_is_not_spun_on),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
