#include "support/peers.h"
#include "support/resources.h"
#include "support/testing.h"

#include <fcntl.h>
#include <netdb.h>
#include <stdio.h>

#define CONNECT_OPTS(...) CURFEW_OPTS(curfew_connect_opts, __VA_ARGS__)

/* The last byte of the peer's IPv4 address, or 0 for IPv6. Closes the socket. */
static int peer_of(int fd) {
  struct sockaddr_in peer = {0};
  socklen_t length = sizeof peer;
  assert_int_equal(getpeername(fd, (struct sockaddr *)&peer, &length), 0);
  close(fd);
  return peer.sin_family == AF_INET ? (int)(ntohl(peer.sin_addr.s_addr) & 0xFF) : 0;
}

static struct listener good;
static struct listener silent[8];
#define EIGHT_SILENT                                                                               \
  "127.9.0.1+127.9.0.2+127.9.0.3+127.9.0.4+127.9.0.5+127.9.0.6+127.9.0.7+127.9.0.8"

TEST(a_good_address_gives_a_blocking_close_on_exec_socket) {
  good = open_listener("127.9.0.100", 0);
  for (size_t i = 0; i < COUNT_OF(silent); i++) {
    char host[16];
    snprintf(host, sizeof host, "127.9.0.%zu", i + 1);
    silent[i] = open_silent_listener(host, good.address.sin_port);
  }
  int fd = curfew_connect_host("127.9.0.100", good.port, NULL);
  assert_int_equal(fcntl(fd, F_GETFD), FD_CLOEXEC);
  assert_int_equal(fcntl(fd, F_GETFL) & O_NONBLOCK, 0);
  assert_int_equal(peer_of(fd), 100);
  fd = curfew_connect_host("127.9.0.100", good.port, CONNECT_OPTS(.socket_flags = SOCK_NONBLOCK));
  assert_int_equal(fcntl(fd, F_GETFL) & O_NONBLOCK, O_NONBLOCK);
  close(fd);
}

TEST(a_silent_first_address_is_overtaken_after_the_stagger) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  const int64_t start = clock_ns();
  assert_int_equal(peer_of(curfew_connect_host("127.9.0.1+127.9.0.100", good.port, NULL)), 100);
  assert_took(start, CURFEW_MS(250));
}

TEST(the_stagger_shrinks_so_that_every_address_is_tried_within_the_limit) {
  CURFEW_SCOPE(scope, CURFEW_MS(740), NULL);
  const char *three_silent_first = "127.9.0.1+127.9.0.2+127.9.0.3+127.9.0.100";
  assert_int_equal(peer_of(curfew_connect_host(three_silent_first, good.port, NULL)), 100);
}

TEST(a_refusal_starts_the_next_attempt_without_waiting) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  const curfew_connect_opts *patient = CONNECT_OPTS(.stagger = CURFEW_FOREVER);
  assert_int_equal(peer_of(curfew_connect_host("127.9.0.99+127.9.0.100", good.port, patient)), 100);
  assert_int_equal(curfew_connect_host("127.9.0.98+127.9.0.99", good.port, patient), -ECONNREFUSED);
}

TEST(eight_silent_addresses_fail_at_the_limit_and_leak_no_fd) {
  const int fds = count_fds();
  assert_times_out(CURFEW_MS(200), curfew_connect_host(EIGHT_SILENT, good.port, NULL));
  assert_int_equal(count_fds(), fds);
}

TEST(address_families_take_turns) {
  const int probe = socket(AF_INET6, SOCK_STREAM, 0);
  if (probe < 0) {
    skip();
  }
  close(probe);
  CURFEW_SCOPE(scope, AMPLE, NULL);
  /* The IPv6 form of the good address is last in the list, but must be tried second. */
  const char *host = "127.9.0.1+127.9.0.100+::ffff:127.9.0.100";
  const curfew_connect_opts *options = CONNECT_OPTS(.stagger = CURFEW_MS(100));
  assert_int_equal(peer_of(curfew_connect_host(host, good.port, options)), 0);

  struct addrinfo *list = NULL;
  assert_int_equal(curfew_getaddrinfo(host, good.port, NULL, &list, NULL), 0);
  options = CONNECT_OPTS(.stagger = 1, .family = AF_INET);
  assert_int_equal(peer_of(curfew_connect_any(list, options)), 100);
  freeaddrinfo(list);
}

TEST(bad_hosts_ports_and_options_are_refused) {
  assert_int_equal(curfew_connect_host("missing.test", good.port, NULL), -ENXIO);
  assert_int_equal(curfew_connect_host("127.9.0.100", "65616", NULL), -EINVAL);
  assert_int_equal(curfew_connect_host("127.9.0.100", "-1", NULL), -EINVAL);
  assert_int_equal(curfew_connect_host("127.9.0.100", "", NULL), -EINVAL);
  assert_int_equal(curfew_connect_host("127.9.0.100", NULL, NULL), -EINVAL);
  assert_int_equal(curfew_connect_host(NULL, good.port, NULL), -EINVAL);
  assert_int_equal(curfew_connect_host("127.9.0.100", good.port, CONNECT_OPTS(.family = AF_UNIX)),
                   -EINVAL);
  assert_int_equal(curfew_connect_any(NULL, NULL), -EINVAL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_good_address_gives_a_blocking_close_on_exec_socket),
      cmocka_unit_test(a_silent_first_address_is_overtaken_after_the_stagger),
      cmocka_unit_test(the_stagger_shrinks_so_that_every_address_is_tried_within_the_limit),
      cmocka_unit_test(a_refusal_starts_the_next_attempt_without_waiting),
      cmocka_unit_test(eight_silent_addresses_fail_at_the_limit_and_leak_no_fd),
      cmocka_unit_test(address_families_take_turns),
      cmocka_unit_test(bad_hosts_ports_and_options_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
