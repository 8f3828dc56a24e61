/* A program with open scopes to look at. It prints its pid once they are in place, and ends with
 * its input. Its argument says what else to do. */
#include <curfew/curfew.h>

#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define OPTS(...) CURFEW_OPTS(curfew_scope_opts, __VA_ARGS__)

static sem_t in_place;

/* Not inlined, and not ending in a jump, so that a stack shows it. */
__attribute__((noinline)) static void wait_for_input(void) {
  char byte = 0;
  _exit(read(STDIN_FILENO, &byte, 1) < 0);
}

static void *get_stuck(__attribute__((unused)) void *unused) {
  pthread_setname_np(pthread_self(), "worker");
  curfew_enter(CURFEW_MS(10), OPTS(.name = "request"));
  curfew_enter(CURFEW_FOREVER, OPTS(.name = "a'\n\x1b[2J\xff"));
  curfew_enter(CURFEW_SEC(3600), OPTS(.name = "cleanup", .flags = CURFEW_SCOPE_SHIELD));
  sem_post(&in_place);
  wait_for_input();
  return NULL;
}

static void *churn(__attribute__((unused)) void *unused) {
  for (;;) {
    const curfew_token outer = curfew_enter(CURFEW_SEC(100), OPTS(.name = "aaaaaaaaaaaaaaaa"));
    curfew_leave(curfew_enter(CURFEW_SEC(200), OPTS(.name = "bbbbbbbb")), NULL);
    usleep(0);
    curfew_leave(outer, NULL);
    const curfew_token other = curfew_enter(CURFEW_SEC(300), OPTS(.name = "cccc"));
    usleep(0);
    curfew_leave(other, NULL);
  }
  return NULL;
}

static void suspend_a_fiber(void) {
  curfew_fiber *fiber = NULL;
  curfew_fiber_new(NULL, &fiber);
  curfew_fiber_switch(fiber);
  curfew_cancel(curfew_enter(CURFEW_FOREVER, OPTS(.name = "in fiber")), CURFEW_REASON_EXPLICIT);
  curfew_fiber_switch(NULL);
}

/* The array's size isn't constant, so this can be unwound only by its frame pointer. */
__attribute__((noinline)) static ssize_t write_much(size_t size) {
  char bytes[size];
  memset(bytes, 'x', size);
  return write(STDERR_FILENO, bytes, size);
}

/* Makes calls that a stop would spoil, and says whether they came out whole. */
static int make_fragile_calls(void) {
  const volatile size_t size = 100000;
  char byte = 0;
  setsockopt(STDIN_FILENO, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 600},
             sizeof(struct timeval));
  return write_much(size) != (ssize_t)size || read(STDIN_FILENO, &byte, 1) != 1;
}

int main(int argc, char **argv) {
  const char *how = argc > 1 ? argv[1] : "";
  if (strcmp(how, "frozen") == 0) {
    curfew_clock_freeze(NULL);
  }
  curfew_leave(curfew_enter(1, OPTS(.name = "over")), NULL);
  curfew_enter(CURFEW_SEC(600), OPTS(.name = "serve", .idle = CURFEW_SEC(5)));
  if (strcmp(how, "fragile") == 0) {
    _exit(make_fragile_calls());
  }
  pthread_t thread;
  sem_init(&in_place, 0, 0);
  pthread_create(&thread, NULL, get_stuck, NULL);
  sem_wait(&in_place);
  if (strcmp(how, "churn") == 0) {
    pthread_create(&thread, NULL, churn, NULL);
  } else if (strcmp(how, "token") == 0) {
    const curfew_token token = curfew_token_new(CURFEW_SEC(300), NULL);
    curfew_enter(CURFEW_FOREVER, OPTS(.name = "child", .parent = token));
    curfew_cancel(token, CURFEW_REASON_EXPLICIT);
  } else if (strcmp(how, "fiber") == 0) {
    suspend_a_fiber();
  } else if (strcmp(how, "fork") == 0 && fork() != 0) {
    wait_for_input();
  }
  usleep(20000);
  printf("%d\n", getpid());
  fflush(stdout);
  if (strcmp(how, "leave") == 0) {
    pthread_exit(NULL);
  }
  wait_for_input();
}
