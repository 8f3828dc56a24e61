/* Three ucontext fibers on one thread, each with scopes of its own. A blocking libcurfew call
 * suspends only the fiber that makes it. */
#include <curfew/curfew.h>
#include <stdio.h>
#include <ucontext.h>

struct fiber {
  void (*body)(void);
  curfew_fiber *scopes;
  ucontext_t context;
  char stack[256 * 1024];
};

static ucontext_t scheduler;
static struct fiber *running;
static int unfinished;
static int failures;

/* The loop calls this, on the scheduler's thread, when a fiber can go on. */
static void resume(void *fiber) {
  running = fiber;
  curfew_fiber_switch(running->scopes);
  swapcontext(&scheduler, &running->context);
  curfew_fiber_switch(NULL);
}

static void yield(void *fiber) { swapcontext(&((struct fiber *)fiber)->context, &scheduler); }

static void run_body(void) {
  running->body();
  unfinished--;
}

static void spawn(curfew_loop *loop, struct fiber *fiber) {
  failures += curfew_fiber_new(CURFEW_OPTS(curfew_fiber_opts, .resume = resume, .yield = yield,
                                           .arg = fiber, .loop = loop),
                               &fiber->scopes) != 0;
  getcontext(&fiber->context);
  fiber->context.uc_stack = (stack_t){.ss_sp = fiber->stack, .ss_size = sizeof fiber->stack};
  fiber->context.uc_link = &scheduler;
  makecontext(&fiber->context, run_body, 0);
  unfinished++;
  resume(fiber);
}

static void expect(const char *what, int result, int promised) {
  printf("%s%s\n", what, result == promised ? "" : ": FAILED");
  failures += result != promised;
}

static curfew_channel *channel;
static curfew_waker parked;
static curfew_token napping;

static void consumer(void) {
  int message = 0;
  {
    CURFEW_SCOPE(impatient, CURFEW_MS(10), NULL);
    expect("consumer: timed out", curfew_channel_receive(channel, &message), -ETIMEDOUT);
  }
  expect("consumer: woke the producer", curfew_resolve(parked), 0);
  expect("consumer: received", curfew_channel_receive(channel, &message), 0);
  expect("consumer: got the message", message, 42);
  curfew_cancel(napping, CURFEW_REASON_EXPLICIT);
}

static void producer(void) {
  CURFEW_SCOPE(scope, CURFEW_SEC(30), NULL);
  parked = curfew_prepare();
  expect("producer: woken", curfew_suspend(parked, curfew_never()), CURFEW_WOKEN);
  expect("producer: slept", curfew_sleep(CURFEW_MS(10)), 0);
  expect("producer: sent", curfew_channel_send(channel, &(int){42}), 0);
}

static void napper(void) {
  napping = curfew_enter(CURFEW_SEC(30), NULL);
  expect("napper: cancelled", curfew_sleep(CURFEW_FOREVER), -ECANCELED);
  curfew_leave(napping, NULL);
}

int main(void) {
  static struct fiber fibers[3];
  void (*const bodies[])(void) = {producer, napper, consumer};
  curfew_loop *loop = NULL;
  if (curfew_loop_new(&loop) != 0 || curfew_channel_new(sizeof(int), 0, &channel) != 0) {
    return 1;
  }
  for (int i = 0; i < 3; i++) {
    fibers[i].body = bodies[i];
    spawn(loop, &fibers[i]);
  }
  struct pollfd due = {.fd = curfew_loop_fd(loop), .events = POLLIN};
  while (unfinished > 0 && curfew_poll(&due, 1, CURFEW_FOREVER) > 0) {
    curfew_loop_dispatch(loop);
  }
  for (int i = 0; i < 3; i++) {
    failures += curfew_fiber_free(fibers[i].scopes) != 0;
  }
  return failures + unfinished + curfew_loop_free(loop) + (int)curfew_channel_free(channel);
}
