/* A short tour of deadline scopes. The server that it talks to is its own, on loopback.
 *
 *     cc tour.c $(pkg-config --cflags --libs libcurfew) */
#include <curfew/curfew.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char port[8];

/* Leaves a scope, says how it went, and checks that against what the tour promises. */
static void leave_and_tell(curfew_token scope, int promised) {
  curfew_report report = {.size = sizeof report};
  const int verdict = curfew_leave(scope, &report);
  char budget[CURFEW_DURATION_TEXT_MAX];
  curfew_duration_format(report.budget, budget, sizeof budget);
  printf("   %s: '%s' used %.1f ms of %s", verdict == 0 ? "ok" : curfew_reason_name(report.reason),
         report.name, (double)report.used / 1e6, budget);
  printf(report.call[0] != '\0' ? ", blocked in %s\n" : "%s\n", report.call);
  if (verdict != promised) {
    exit(1);
  }
}

static long count_primes_below(long limit) {
  long primes = 0;
  for (long n = 2; n < limit && curfew_check() == 0; n++) {
    long divisor = 2;
    while (divisor * divisor <= n && n % divisor != 0) {
      divisor++;
    }
    primes += divisor * divisor > n;
  }
  return primes;
}

/* Nothing in here knows about time: the caller's scope covers the loop, the look-up and the I/O. */
static void ask(const char *question) {
  count_primes_below(20000);
  const int fd = curfew_connect_host("localhost", port, NULL);
  if (fd < 0) {
    return;
  }
  char answer[4];
  if (curfew_write_all(fd, question, 4, NULL) == 0) {
    (void)curfew_read_exact(fd, answer, sizeof answer, NULL); /* the scope has the verdict */
  }
  close(fd);
}

/* Answers "ping", and nothing else. */
static void *serve(void *listener) {
  for (int fd; (fd = curfew_accept(*(int *)listener, NULL, NULL, 0)) >= 0; close(fd)) {
    char question[4];
    while (curfew_read_exact(fd, question, sizeof question, NULL) == 0) {
      if (memcmp(question, "ping", 4) == 0) {
        (void)curfew_write_all(fd, "pong", 4, NULL);
      }
    }
  }
  return NULL;
}

static void start_server(void) {
  static int listener;
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t length = sizeof address;
  pthread_t thread;
  listener = socket(AF_INET, SOCK_STREAM, 0);
  if (bind(listener, (struct sockaddr *)&address, length) != 0 || listen(listener, 8) != 0 ||
      getsockname(listener, (struct sockaddr *)&address, &length) != 0 ||
      pthread_create(&thread, NULL, serve, &listener) != 0) {
    perror("starting the server");
    exit(1);
  }
  pthread_detach(thread);
  snprintf(port, sizeof port, "%d", ntohs(address.sin_port));
}

static void cancel(void *scope) { curfew_cancel(*(curfew_token *)scope, CURFEW_REASON_EXPLICIT); }

static curfew_token enter(const char *name, curfew_duration limit) {
  return curfew_enter(limit, CURFEW_OPTS(curfew_scope_opts, .name = name));
}

int main(void) {
  curfew_backend_report backend = {.size = sizeof backend};
  const int chosen = curfew_backend(&backend);
  printf("libcurfew %s, back end %s: %s\n", curfew_version(), backend.name, backend.why);
  if (chosen < 0) {
    return 1;
  }
  start_server();

  puts("1. One budget for a CPU loop, a name look-up and a socket exchange");
  curfew_token scope = enter("ping", CURFEW_SEC(10));
  ask("ping");
  leave_and_tell(scope, 0);

  puts("2. The same, when the server never answers");
  scope = enter("request", CURFEW_MS(200));
  ask("hush");
  leave_and_tell(scope, -ETIMEDOUT);

  puts("3. An endless loop, in a scope inside a longer one");
  scope = enter("outer", CURFEW_SEC(10));
  const curfew_token inner = enter("primes", CURFEW_MS(100));
  count_primes_below(INT64_MAX);
  leave_and_tell(inner, -ETIMEDOUT);
  leave_and_tell(scope, 0);

  puts("4. A cancel from another thread, after 50 ms");
  scope = enter("download", CURFEW_FOREVER);
  curfew_timer_start(NULL, curfew_in(CURFEW_MS(50)), cancel, &scope);
  ask("hush");
  leave_and_tell(scope, -ECANCELED);
  return 0;
}
