/* A pool of two connections. A caller that can't get one in time takes nothing from it. */
#include <curfew/curfew.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

enum { CONNECTIONS = 2 };

static curfew_semaphore *available;
static atomic_bool lent[CONNECTIONS];

/* Returns a connection's number, or -ETIMEDOUT or -ECANCELED from the caller's scope. */
static int borrow(void) {
  const int error = curfew_semaphore_acquire(available, 1);
  if (error != 0) {
    return error;
  }
  /* The permit is a promise that one is free. */
  int connection = 0;
  while (atomic_exchange(&lent[connection], true)) {
    connection = (connection + 1) % CONNECTIONS;
  }
  return connection;
}

static void give_back(void *connection) {
  lent[*(int *)connection] = false;
  curfew_semaphore_release(available, 1);
}

static int borrow_within(curfew_duration limit) {
  CURFEW_SCOPE(scope, limit, NULL);
  const int connection = borrow();
  if (connection < 0) {
    puts("no connection came free in time");
  } else {
    printf("got connection %d\n", connection);
  }
  return connection;
}

int main(void) {
  if (curfew_semaphore_new(CONNECTIONS, &available) != 0) {
    return 1;
  }
  const int first = borrow_within(CURFEW_SEC(10));
  int second = borrow_within(CURFEW_SEC(10));
  const int refused = borrow_within(CURFEW_MS(20));

  const curfew_timer timer = curfew_timer_start(NULL, curfew_in(CURFEW_MS(20)), give_back, &second);
  const int third = borrow_within(CURFEW_SEC(10));
  curfew_timer_stop_wait(timer);
  curfew_semaphore_free(available);
  return first != second && refused == -ETIMEDOUT && third == second ? 0 : 1;
}
