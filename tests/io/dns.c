/* libc's real resolver, against a stub DNS server in namespaces of the test's own. */
#include "support/isolation.h"
#include "support/network.h"
#include "support/testing.h"
#include "support/threads.h"

#include <netdb.h>
#include <netinet/in.h>
#include <resolv.h>
#include <sched.h>
#include <string.h>

/* Answers the first query with 127.0.0.7, and no other. */
static void *answer_once(void *fd) {
  /* A pointer to the question's name, type A, class IN, a time to live, and four bytes of data. */
  static const unsigned char record[] = {0xC0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 7};
  unsigned char packet[600] = {0};
  struct sockaddr_in from;
  socklen_t length = sizeof from;
  const ssize_t size = recvfrom(*(int *)fd, packet, 512, 0, (struct sockaddr *)&from, &length);
  REQUIRE(size > 12);
  packet[2] = 0x81; /* a response, with recursion wanted */
  packet[3] = 0x80; /* and available */
  packet[7] = 1;    /* one answer */
  memcpy(packet + size, record, sizeof record);
  sendto(*(int *)fd, packet, (size_t)size + sizeof record, 0, (struct sockaddr *)&from, length);
  return NULL;
}

static void ask_a_new_server(in_port_t port) {
  int server = socket(AF_INET, SOCK_DGRAM, 0);
  const struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
  REQUIRE(bind(server, (const struct sockaddr *)&address, sizeof address) == 0);
  const pthread_t answerer = start_thread(answer_once, &server);
  const struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  struct addrinfo *found = NULL;
  CURFEW_SCOPE(scope, 2 * GENEROUS, NULL);
  REQUIRE(curfew_getaddrinfo("answered.test.", "80", &hints, &found, NULL) == 0);
  REQUIRE(((struct sockaddr_in *)found->ai_addr)->sin_addr.s_addr == htonl(0x7F000007));
  join_thread(answerer);
}

/* Each server answers once, so a look-up that went to the last one's address would fail. */
static void resolve_in_isolation(void) {
  if (!isolate_network()) {
    _exit(EXIT_SKIP);
  }
  ask_a_new_server(53);
  if (ON_GLIBC) { /* musl ignores _res */
    REQUIRE(res_init() == 0);
    _res.nsaddr_list[0].sin_port = htons(5353);
    ask_a_new_server(5353);
  }
  REQUIRE(res_init() == 0 && unshare(CLONE_NEWNET) == 0 && bring_up_loopback());
  ask_a_new_server(53);

  const int64_t start = clock_ns();
  curfew_enter(CURFEW_MS(100), NULL);
  REQUIRE(curfew_connect_host("ignored.test.", "80", NULL) == -ETIMEDOUT);
  REQUIRE(clock_ns() - start >= CURFEW_MS(100) && clock_ns() - start < GENEROUS);
}

TEST(a_real_look_up_asks_the_callers_server_and_walks_away_from_a_silent_one) {
  run_in_child(resolve_in_isolation);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_real_look_up_asks_the_callers_server_and_walks_away_from_a_silent_one),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
