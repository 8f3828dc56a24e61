/* libc's real resolver, against a stub DNS server in namespaces of the test's own. */
#include "support/isolation.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <net/if.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sched.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

static bool write_file(const char *path, const char *text) {
  const int fd = open(path, O_WRONLY | O_CREAT, 0644);
  return fd >= 0 && write(fd, text, strlen(text)) > 0 && close(fd) == 0;
}

/* A network with only loopback, and an /etc that names a resolver on it. */
static bool isolate(void) {
  char users[32];
  char groups[32];
  snprintf(users, sizeof users, "0 %u 1", getuid());
  snprintf(groups, sizeof groups, "0 %u 1", getgid());
  struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
  const bool entered =
      unshare(CLONE_NEWNET | CLONE_NEWNS) == 0 ||
      (unshare(CLONE_NEWUSER | CLONE_NEWNET | CLONE_NEWNS) == 0 &&
       write_file("/proc/self/setgroups", "deny") && write_file("/proc/self/uid_map", users) &&
       write_file("/proc/self/gid_map", groups));
  return entered && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
         mount("none", "/etc", "tmpfs", 0, NULL) == 0 &&
         mount("none", "/run", "tmpfs", 0, NULL) == 0 && /* hides nscd */
         write_file("/etc/resolv.conf", "nameserver 127.0.0.1\n") &&
         write_file("/etc/nsswitch.conf", "hosts: dns\n") &&
         ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCSIFFLAGS, &loopback) == 0;
}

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

static void resolve_in_isolation(void) {
  if (!isolate()) {
    _exit(EXIT_SKIP);
  }
  int server = socket(AF_INET, SOCK_DGRAM, 0);
  const struct sockaddr_in address = {AF_INET, htons(53), {htonl(INADDR_LOOPBACK)}, {0}};
  REQUIRE(bind(server, (const struct sockaddr *)&address, sizeof address) == 0);
  pthread_detach(start_thread(answer_once, &server));

  const struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  struct addrinfo *found = NULL;
  curfew_enter(AMPLE, NULL);
  REQUIRE(curfew_getaddrinfo("answered.test.", "80", &hints, &found, NULL) == 0);
  REQUIRE(((struct sockaddr_in *)found->ai_addr)->sin_addr.s_addr == htonl(0x7F000007));

  const int64_t start = clock_ns();
  curfew_enter(CURFEW_MS(100), NULL);
  REQUIRE(curfew_connect_host("ignored.test.", "80", NULL) == -ETIMEDOUT);
  REQUIRE(clock_ns() - start >= CURFEW_MS(100) && clock_ns() - start < GENEROUS);
}

TEST(a_real_look_up_is_answered_and_a_silent_server_is_walked_away_from) {
  run_in_child(resolve_in_isolation);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_real_look_up_is_answered_and_a_silent_server_is_walked_away_from),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
