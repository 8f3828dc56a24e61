/* The limits and the faults, for a program that waits in poll, select or epoll. */
#include "preload/calls.h"
#include "preload/links.h"
#include "support/isolation.h"
#include "support/threads.h"

#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/syscall.h>

static char buffer[64 * 1024];

static int socket_error(int fd) {
  int error = -1;
  getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
  return error;
}

/* Waits in slices of `ms` until the fd is ready. */
static void await(const struct waiting_call *call, int fd, short event, int ms) {
  int ready = 0;
  for (const int64_t end = clock_ns() + 2 * GENEROUS; ready == 0 && clock_ns() < end;) {
    ready = call->run(fd, event, ms);
  }
  assert_int_equal(ready, 1);
}

static void watch(int epoll, int fd, unsigned events) {
  assert_return_code(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){events, {.fd = fd}}),
                     errno);
}

static int next_fd(int epoll, int ms) {
  struct epoll_event event;
  return epoll_wait(epoll, &event, 1, ms) == 1 ? event.data.fd : -1;
}

TEST(every_wait_to_read_is_woken_however_it_is_sliced) {
  const int slices[] = {-1, 7, 0};
  FOR_EACH(waiting_call, call, waiting_calls) {
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
      const struct link link = i == 1 ? open_unix_link() : open_link(STRICT);
      set_non_blocking(link.client);
      const int64_t start = clock_ns();
      await(call, link.client, POLLIN, slices[i]);
      assert_took(start, LIMIT);
      assert_fails_with(ETIMEDOUT, read(link.client, buffer, 1));
      close_link(link);
    }
  }
}

TEST(every_wait_to_connect_is_woken_and_finds_the_error) {
  const struct listener silent = open_silent_listener(STRICT, 0);
  FOR_EACH(waiting_call, call, waiting_calls) {
    const int64_t start = clock_ns();
    const int fd = start_connect(&silent);
    await(call, fd, POLLOUT, 7);
    assert_took(start, LIMIT);
    assert_int_equal(socket_error(fd), ETIMEDOUT);
    close(fd);
  }
  close_listener(&silent);
}

TEST(every_wait_to_write_is_woken) {
  FOR_EACH(waiting_call, call, waiting_calls) {
    const struct link link = open_unix_link();
    set_non_blocking(link.client);
    const int64_t start = clock_ns();
    while (write(link.client, buffer, sizeof buffer) > 0) {
    }
    await(call, link.client, POLLOUT, -1);
    assert_took(start, LIMIT);
    assert_fails_with(ETIMEDOUT, write(link.client, buffer, 1));
    close_link(link);
  }
}

TEST(an_expiry_polls_as_the_kernels_own_timeout_does) {
  const struct link link = open_link(STRICT);
  struct pollfd polled = {link.client, POLLIN, 0};
  assert_int_equal(poll(&polled, 1, -1), 1);
  assert_int_equal(polled.revents, POLLIN | POLLERR | POLLHUP);
  assert_int_equal(socket_error(link.client), ETIMEDOUT);
  close_link(link);
}

TEST(every_wait_keeps_its_own_timeout_and_sees_data) {
  const struct link link = open_link(ROOMY);
  FOR_EACH(waiting_call, call, waiting_calls) {
    const int64_t start = clock_ns();
    assert_int_equal(call->run(link.client, POLLIN, 15), 0);
    assert_took(start, CURFEW_MS(15));
    peer_send(link.peer, "x");
    assert_int_equal(call->run(link.client, POLLIN, -1), 1);
    assert_int_equal(read(link.client, buffer, 2), 1);
  }
  close_link(link);
}

static void select_a_high_fd_with_none_to_spare(void) {
  enum { HIGH = FD_SETSIZE + 100, BITS = 64 };
  const struct link link = open_link(ROOMY);
  uint64_t in[HIGH / BITS + 1] = {0};
  struct rlimit files;
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = HIGH + 1;
  if (SANITIZED || setrlimit(RLIMIT_NOFILE, &files) != 0) {
    _exit(EXIT_SKIP);
  }
  peer_send(link.client, "x");
  REQUIRE(dup2(link.peer, HIGH) == HIGH);
  files.rlim_cur = 64;
  REQUIRE(setrlimit(RLIMIT_NOFILE, &files) == 0);
  while (dup(STDERR_FILENO) >= 0) {
  }
  in[link.client / BITS] |= UINT64_C(1) << link.client % BITS;
  in[HIGH / BITS] |= UINT64_C(1) << HIGH % BITS;
  REQUIRE(select(HIGH + 2, (fd_set *)in, NULL, NULL, &(struct timeval){10, 0}) == 1);
  REQUIRE(in[link.client / BITS] == 0 && in[HIGH / BITS] != 0);
}

TEST(select_sees_a_high_fd_with_none_to_spare) {
  run_in_child(select_a_high_fd_with_none_to_spare);
}

TEST(select_keeps_its_manners) {
  const struct link link = open_link(ROOMY);
  const struct stream closed = open_stream(PIPE, false);
  close(closed.writer);
  fd_set in = {0};
  fd_set urgent = {0};
  FD_SET(link.client, &in);
  FD_SET(closed.reader, &urgent);
  struct timeval limit = {0, 30000};
  const int64_t start = clock_ns();
  assert_int_equal(select(SANITIZED ? FD_SETSIZE : 1 << 20, &in, NULL, &urgent, &limit), 0);
  assert_took(start, CURFEW_MS(30));
  assert_false(timerisset(&limit) || FD_ISSET(link.client, &in));

  FD_SET(link.client, &in);
  FD_SET(closed.writer, &in);
  assert_fails_with(EBADF, select(FD_SETSIZE, &in, NULL, NULL, NULL));
  close(closed.reader);
  close_link(link);
}

TEST(data_that_waits_unread_is_not_a_timeout) {
  const struct link link = open_link(STRICT);
  const int epoll = epoll_create1(0);
  peer_send(link.peer, "x");
  watch(epoll, link.client, EPOLLIN | EPOLLOUT | EPOLLET);
  assert_int_equal(next_fd(epoll, -1), link.client);
  assert_int_equal(next_fd(epoll, 3 * LIMIT / CURFEW_MS(1)), -1);
  assert_int_equal(read(link.client, buffer, 2), 1);
  close(epoll);
  close_link(link);
}

TEST(a_socket_that_epoll_no_longer_watches_does_not_expire) {
  const struct link links[] = {open_link(PATIENT), open_link(PATIENT), open_link(PATIENT)};
  const int epoll = epoll_create1(0);
  const int closed = epoll_create1(0);
  watch(epoll, links[0].client, EPOLLIN);
  epoll_ctl(epoll, EPOLL_CTL_DEL, links[0].client, NULL);
  watch(closed, links[1].client, EPOLLIN);
  close(closed);
  watch(epoll, links[2].client, EPOLLIN | EPOLLONESHOT);
  peer_send(links[2].peer, "x");
  assert_int_equal(next_fd(epoll, -1), links[2].client);
  assert_int_equal(read(links[2].client, buffer, 1), 1);
  assert_int_equal(next_fd(epoll, 500), -1);
  for (size_t i = 0; i < COUNT_OF(links); i++) {
    assert_int_equal(socket_error(links[i].client), 0);
    close_link(links[i]);
  }
  close(epoll);
}

TEST(among_many_sockets_only_the_silent_ones_expire) {
  enum { kCount = 300 };
  static struct link links[kCount];
  const int epoll = epoll_create1(0);
  const int64_t start = clock_ns();
  for (int i = 0; i < kCount; i++) {
    links[i] = open_link(i % 7 == 0 ? STRICT : ROOMY);
    watch(epoll, links[i].client, EPOLLIN);
  }
  for (int i = 0; i < kCount; i += 7) {
    const int fd = next_fd(epoll, 10000);
    assert_fails_with(ETIMEDOUT, recv(fd, buffer, 1, MSG_DONTWAIT));
    epoll_ctl(epoll, EPOLL_CTL_DEL, fd, NULL);
  }
  assert_took(start, LIMIT);
  assert_int_equal(next_fd(epoll, 0), -1);
  for (int i = 0; i < kCount; i++) {
    assert_int_equal(socket_error(links[i].client), i % 7 == 0 ? ETIMEDOUT : 0);
    close_link(links[i]);
  }
  close(epoll);
}

static void *wait_for_next(void *epoll) { return AS_RESULT(next_fd(*(int *)epoll, -1)); }

TEST(an_epoll_that_is_already_asleep_is_woken_for_another_threads_socket) {
  int epoll = epoll_create1(0);
  const pthread_t waiter = start_thread(wait_for_next, &epoll);
  plain_sleep(LIMIT);
  const struct listener silent = open_silent_listener(STRICT, 0);
  const int64_t start = clock_ns();
  const int fd = start_connect(&silent);
  watch(epoll, fd, EPOLLOUT);
  assert_int_equal(join_thread(waiter), fd);
  assert_took(start, LIMIT);
  close(fd);
  close(epoll);
  close_listener(&silent);
}

TEST(a_socket_may_be_watched_before_it_connects_through_an_epoll_that_is_polled) {
  const struct listener listener = open_listener(PATIENT, 0);
  const int epoll = epoll_create1(0);
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  watch(epoll, fd, EPOLLIN);
  const int64_t start = clock_ns();
  assert_fails_with(EINPROGRESS,
                    connect(fd, (struct sockaddr *)&listener.address, sizeof listener.address));
  assert_int_equal(poll(&(struct pollfd){epoll, POLLIN, 0}, 1, -1), 1);
  assert_took(start, LONG_LIMIT);
  assert_fails_with(ETIMEDOUT, read(fd, buffer, 1));
  close(fd);
  close(epoll);
  close_listener(&listener);
}

TEST(an_epoll_inside_another_is_covered) {
  const int outer = epoll_create1(0);
  const int inner = epoll_create1(0);
  watch(outer, inner, EPOLLIN);
  const struct link link = open_link(STRICT);
  const int64_t start = clock_ns();
  watch(inner, link.client, EPOLLIN);
  assert_int_equal(next_fd(outer, 10000), inner);
  assert_took(start, LIMIT);
  close_link(link);
  close_link((struct link){outer, inner});
}

/* As an event loop does. A process that has never had a second thread takes a path of its own. */
TEST(a_request_loop_times_out_only_on_the_unanswered_request) {
  const struct link link = open_link(REPLYING);
  const int epoll = epoll_create1(0);
  int64_t start = 0;
  for (int left = 3; left >= 0; left--) {
    watch(epoll, link.client, EPOLLOUT);
    assert_int_equal(next_fd(epoll, -1), link.client);
    start = clock_ns();
    assert_int_equal(write(link.client, "?", 1), 1);
    epoll_ctl(epoll, EPOLL_CTL_MOD, link.client,
              &(struct epoll_event){EPOLLIN, {.fd = link.client}});
    if (left != 0) {
      peer_send(link.peer, "!");
    }
    assert_int_equal(next_fd(epoll, 10000), link.client);
    assert_int_equal(read(link.client, buffer, 1), left != 0 ? 1 : -1);
    assert_true(left != 1 || next_fd(epoll, 500) == -1);
    epoll_ctl(epoll, EPOLL_CTL_DEL, link.client, NULL);
  }
  assert_int_equal(socket_error(link.client), ETIMEDOUT);
  assert_took(start, LONG_LIMIT);
  close(epoll);
  close_link(link);
}

/* Sends `size` bytes every DRIP for twice the limit, while listening. Returns the first error. */
static int keep_sending(const char *host, size_t size) {
  const struct link link = open_link(host);
  int error = 0;
  for (const int64_t end = clock_ns() + 2 * LONG_LIMIT; error == 0 && clock_ns() < end;) {
    poll(&(struct pollfd){link.client, POLLIN, 0}, 1, DRIP / CURFEW_MS(1));
    error = write(link.client, buffer, size) < 0 ? errno : 0;
    syscall(SYS_recvfrom, link.peer, buffer, sizeof buffer, MSG_DONTWAIT, NULL, NULL);
  }
  close_link(link);
  return error;
}

TEST(an_upload_is_progress_but_asking_again_is_no_reply) {
  assert_int_equal(keep_sending(PATIENT, 1), 0);
  assert_int_equal(keep_sending(REPLYING, 16 * 1024), 0);
  assert_int_equal(keep_sending(REPLYING, 1), ETIMEDOUT);
}

TEST(a_chosen_call_fails_and_the_others_work) {
  const struct link link = open_link(FAILING);
  assert_int_equal(write(link.client, "x", 1), 1);
  peer_send(link.peer, "x");
  assert_fails_with(ETIMEDOUT, read(link.client, buffer, 1));
  close_link(link);

  const struct listener listener = open_listener(REFUSING, 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  for (int tries = 0; tries < 2; tries++) {
    assert_fails_with(ETIMEDOUT,
                      connect(fd, (struct sockaddr *)&listener.address, sizeof listener.address));
  }
  assert_int_equal(poll(&(struct pollfd){listener.fd, POLLIN, 0}, 1, 0), 0);
  close(fd);
  close_listener(&listener);
}

TEST(a_delay_holds_a_blocking_call_back) {
  const int64_t start = clock_ns();
  const struct link link = open_link(DELAYED);
  assert_took(start, LIMIT);
  assert_int_equal(write(link.client, "x", 1), 1);
  assert_took(start, 2 * LIMIT);
  peer_send(link.peer, "x");
  assert_int_equal(read(link.client, buffer, 1), 1);
  assert_took(start, 3 * LIMIT);
  close_link(link);
}

TEST(a_delay_hides_a_ready_socket_from_every_wait) {
  const struct listener listener = open_listener(DELAYED, 0);
  FOR_EACH(waiting_call, call, waiting_calls) {
    const int64_t start = clock_ns();
    const struct link link = {start_connect(&listener),
                              (int)syscall(SYS_accept4, listener.fd, 0, 0, 0)};
    assert_int_equal(call->run(link.client, POLLOUT, -1), 1);
    assert_took(start, LIMIT);
    assert_int_equal(socket_error(link.client), 0);
    peer_send(link.peer, "x");
    assert_int_equal(call->run(link.client, POLLIN, -1), 1);
    assert_fails_with(EAGAIN, read(link.client, buffer, 1));
    assert_int_equal(call->run(link.client, POLLIN, -1), 1);
    assert_took(start, 2 * LIMIT);
    assert_int_equal(read(link.client, buffer, 1), 1);
    close_link(link);
  }
  close_listener(&listener);
}

TEST(a_delay_longer_than_the_limit_runs_into_it) {
  const struct link link = open_link(LAGGING);
  peer_send(link.peer, "x");
  assert_expires(LIMIT, read(link.client, buffer, 1));
  close_link(link);
}

int main(__attribute__((unused)) int argc, char **argv) {
  run_under_shim(argv);
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_wait_to_read_is_woken_however_it_is_sliced),
      cmocka_unit_test(every_wait_to_connect_is_woken_and_finds_the_error),
      cmocka_unit_test(every_wait_to_write_is_woken),
      cmocka_unit_test(an_expiry_polls_as_the_kernels_own_timeout_does),
      cmocka_unit_test(every_wait_keeps_its_own_timeout_and_sees_data),
      cmocka_unit_test(select_sees_a_high_fd_with_none_to_spare),
      cmocka_unit_test(select_keeps_its_manners),
      cmocka_unit_test(data_that_waits_unread_is_not_a_timeout),
      cmocka_unit_test(a_socket_that_epoll_no_longer_watches_does_not_expire),
      cmocka_unit_test(among_many_sockets_only_the_silent_ones_expire),
      cmocka_unit_test(a_request_loop_times_out_only_on_the_unanswered_request),
      cmocka_unit_test(an_epoll_that_is_already_asleep_is_woken_for_another_threads_socket),
      cmocka_unit_test(a_socket_may_be_watched_before_it_connects_through_an_epoll_that_is_polled),
      cmocka_unit_test(an_epoll_inside_another_is_covered),
      cmocka_unit_test(a_request_loop_times_out_only_on_the_unanswered_request),
      cmocka_unit_test(an_upload_is_progress_but_asking_again_is_no_reply),
      cmocka_unit_test(a_chosen_call_fails_and_the_others_work),
      cmocka_unit_test(a_delay_holds_a_blocking_call_back),
      cmocka_unit_test(a_delay_hides_a_ready_socket_from_every_wait),
      cmocka_unit_test(a_delay_longer_than_the_limit_runs_into_it),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
