/* Each piece of work runs again and again, with each of its calls failing in turn. The result must
 * be a fallback, that errno or a warning: no hang, no leak, no timeout early or lost. */
#include "preload/injector.h"
#include "preload/links.h"
#include "support/isolation.h"
#include "support/resources.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <nss.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>

#define BRIEF CURFEW_MS(8)
#define RULES                                                                                      \
  "log=/dev/null read=8ms write=8ms dns=1m to=" STRICT " connect=8ms"                              \
  " to=" UNCOVERED " read=inf write=inf to=" DELAYED " read=inf delay=read:8ms"                    \
  " to=slow.test delay=dns:1m dns=8ms"
#define PATIENCE_S 15
#define INHERITED_FD 100

/* The shim's allocations. */

void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);
static void *_Atomic blocks[64];

static bool swap_block(void *old, void *new) {
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    void *expected = old;
    if (atomic_compare_exchange_strong(&blocks[i], &expected, new)) {
      return true;
    }
  }
  return false;
}

static void *allocate(size_t alignment, size_t size, const void *caller) {
  Dl_info from;
  if (dladdr(caller, &from) == 0 || strstr(from.dli_fname, "curfew-preload") == NULL) {
    return __libc_memalign(alignment, size);
  }
  void *block = allocation_fails() ? NULL : __libc_memalign(alignment, size);
  REQUIRE(swap_block(NULL, block));
  return block;
}

void *aligned_alloc(size_t alignment, size_t size) {
  return allocate(alignment, size, __builtin_return_address(0));
}

char *strdup(const char *s) {
  char *copy = allocate(1, strlen(s) + 1, __builtin_return_address(0));
  return copy != NULL ? memcpy(copy, s, strlen(s) + 1) : NULL;
}

void free(void *ptr) {
  swap_block(ptr, NULL);
  __libc_free(ptr);
}

/* What must hold. */

static int fds_before;
static int64_t start;
static char byte;

static void begin(void) {
  fds_before = count_fds();
  start = clock_ns();
  begin_faults();
}

static void end(int fds_made) {
  end_faults();
  REQUIRE(count_fds() == fds_before + fds_made);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    REQUIRE(blocks[i] == NULL);
  }
}

/* Whether to go on: false for an errno that the fault accounts for. */
static bool works(int64_t result) {
  const int error = errno;
  REQUIRE(result >= 0 || is_injected(error) || (error == ENOMEM && fault_has_come()));
  return result >= 0;
}

static void times_out(int64_t result) {
  REQUIRE(result == -1);
  if (errno == ETIMEDOUT) {
    REQUIRE(clock_ns() - start >= BRIEF);
  } else {
    works(result);
  }
}

static int connect_socket(int fd, const struct listener *listener) {
  return connect(fd, (const struct sockaddr *)&listener->address, sizeof listener->address);
}

static int wait_in_poll(int fd) {
  struct pollfd many[200];
  for (size_t i = 0; i < COUNT_OF(many); i++) {
    many[i] = (struct pollfd){.fd = i == 0 ? fd : -1, .events = POLLIN};
  }
  return poll(many, COUNT_OF(many), -1);
}

static int wait_in_select(int fd) {
  fd_set in;
  FD_ZERO(&in);
  FD_SET(fd, &in);
  return select(FD_SETSIZE + 8, &in, NULL, NULL, NULL);
}

static int epoll;

static int wait_in_epoll(int fd) {
  struct epoll_event event = {.events = EPOLLIN};
  return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0 ? epoll_wait(epoll, &event, 1, -1) : -1;
}

/* The work, under rules. */

/* Out of the shim's sight, so that no limit can run out before the work begins. */
static int connect_unseen(const struct listener *listener) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  REQUIRE(syscall(SYS_connect, fd, &listener->address, sizeof listener->address) == 0);
  return fd;
}

static void connect_in_vain(void) {
  const struct listener strict = open_listener(STRICT, 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  struct pollfd queued = {.fd = strict.fd, .events = POLLIN};
  REQUIRE(listen(strict.fd, 0) == 0);
  connect_unseen(&strict);
  REQUIRE(poll(&queued, 1, -1) == 1);
  begin();
  times_out(connect_socket(fd, &strict));
  end(0);
}

static void accept_and_read(void) {
  const struct listener listener = open_listener(STRICT, 0);
  connect_unseen(&listener);
  begin();
  const int fd = accept(listener.fd, NULL, NULL);
  if (works(fd)) {
    times_out(read(fd, &byte, 1));
  }
  end(fd >= 0);
}

static void send_a_file(void) {
  const struct link link = open_unix_link();
  const int file = memfd_create("file", 0);
  REQUIRE(ftruncate(file, 1 << 30) == 0);
  while (syscall(SYS_sendto, link.client, blocks, sizeof blocks, MSG_DONTWAIT, NULL, 0) > 0) {
  }
  begin();
  times_out(sendfile(link.client, file, NULL, 1 << 30));
  end(0);
}

static int (*wait_for)(int fd);

static void wait_and_read(void) {
  const struct listener listener = open_listener(STRICT, 0);
  const int fd = connect_unseen(&listener);
  epoll = epoll_create1(0);
  begin();
  if (works(wait_for(fd))) {
    times_out(recv(fd, &byte, 1, MSG_DONTWAIT));
  }
  end(0);
}

static void read_after_a_delay(void) {
  const struct link link = open_link(DELAYED);
  struct epoll_event event;
  epoll = epoll_create1(0);
  peer_send(link.peer, "x");
  REQUIRE(wait_in_epoll(link.client) == 1);
  begin();
  ssize_t result = 0;
  while ((result = recv(link.client, &byte, 1, MSG_DONTWAIT)) < 0 && errno == EAGAIN &&
         works(epoll_wait(epoll, &event, 1, -1))) {
  }
  REQUIRE(!works(result) || clock_ns() - start >= BRIEF);
  end(0);
}

static void look_up(void) {
  struct addrinfo *list = NULL;
  const struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  __nss_configure_lookup("hosts", "files");
  REQUIRE(gethostbyname("localhost") != NULL);
  begin();
  const int status = getaddrinfo("localhost", "80", &hints, &list);
  const int late = getaddrinfo("slow.test", NULL, &hints, &list);
  end(0);
  REQUIRE(status == 0 || fault_has_come());
  REQUIRE((late == EAI_AGAIN && clock_ns() - start >= BRIEF) || late == EAI_MEMORY);
}

static void start_up(void) {
  const struct listener listener = open_listener(STRICT, 0);
  REQUIRE(dup2(connect_unseen(&listener), INHERITED_FD) >= 0 && dup(listener.fd) >= 0);
  execl("/proc/self/exe", "faults", "inherited", NULL);
  REQUIRE(false);
}

static int read_inherited_stream(void) {
  start = clock_ns();
  FILE *stream = fdopen(INHERITED_FD, "r");
  if (works(stream != NULL ? 0 : -1)) {
    times_out(fgetc(stream));
  }
  _exit(0);
}

/* The work, in a scope. */

static void enter(void) {
  /* The library's thread and its fds come with the first token that is watched, and stay. */
  const curfew_token first = curfew_token_new(CURFEW_MS(1), NULL);
  REQUIRE(poll(&(struct pollfd){.fd = curfew_token_fd(first), .events = POLLIN}, 1, -1) == 1);
  curfew_token_release(first, NULL);
  begin();
  if (curfew_enter(BRIEF, NULL) < 0) {
    REQUIRE(fault_has_come());
    _exit(0);
  }
}

static void wait_and_read_in_scope(void) {
  const struct link link = open_link(UNCOVERED);
  epoll = epoll_create1(0);
  enter();
  const int ready = wait_for(link.client);
  times_out(ready == 1 ? recv(link.client, &byte, 1, MSG_DONTWAIT) : ready);
  end(0);
}

static void read_a_pipe_in_scope(void) {
  const struct stream pipe = open_stream(NAMED_PIPE, false);
  enter();
  times_out(read(pipe.reader, &byte, 1));
  end(0);
}

static void accept_in_scope(void) {
  const struct listener listener = open_listener(UNCOVERED, 0);
  enter();
  times_out(accept(listener.fd, NULL, NULL));
  end(0);
}

static void connect_in_scope(void) {
  const struct listener silent = open_silent_listener(UNCOVERED, 0);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  enter();
  times_out(connect_socket(fd, &silent));
  end(0);
}

static void fail_each_call_of_each_wait(void (*work)(void)) {
  int (*const waits[])(int) = {wait_in_poll, wait_in_select, wait_in_epoll};
  for (size_t i = 0; i < COUNT_OF(waits); i++) {
    wait_for = waits[i];
    fail_each_call_of(work, PATIENCE_S);
  }
}

TEST(blocking_calls_survive_every_fault) {
  fail_each_call_of(connect_in_vain, PATIENCE_S);
  fail_each_call_of(accept_and_read, PATIENCE_S);
  fail_each_call_of(send_a_file, PATIENCE_S);
}

TEST(waits_survive_every_fault) { fail_each_call_of_each_wait(wait_and_read); }
TEST(a_delay_survives_every_fault) { fail_each_call_of(read_after_a_delay, PATIENCE_S); }
TEST(look_ups_survive_every_fault) { fail_each_call_of(look_up, PATIENCE_S); }
TEST(starting_survives_every_fault) { fail_each_call_of(start_up, PATIENCE_S); }

TEST(calls_in_a_scope_survive_every_fault) {
  fail_each_call_of(read_a_pipe_in_scope, PATIENCE_S);
  fail_each_call_of(accept_in_scope, PATIENCE_S);
  fail_each_call_of(connect_in_scope, PATIENCE_S);
  fail_each_call_of_each_wait(wait_and_read_in_scope);
}

int main(int argc, char **argv) {
  if (argc > 1) {
    return read_inherited_stream();
  }
  const char *rules = getenv("CURFEW_INJECT");
  if (rules == NULL || strcmp(rules, RULES) != 0) {
    setenv("CURFEW_INJECT", RULES, 1);
    return execv("/proc/self/exe", argv);
  }
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(blocking_calls_survive_every_fault),
      cmocka_unit_test(waits_survive_every_fault),
      cmocka_unit_test(a_delay_survives_every_fault),
      cmocka_unit_test(look_ups_survive_every_fault),
      cmocka_unit_test(starting_survives_every_fault),
      cmocka_unit_test(calls_in_a_scope_survive_every_fault),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
