#include "stops.h"

#include "courier.h"

#include <pthread.h>

enum { LINGER_SECONDS = 2 };

/* The lock is never held while waiting for the GIL. */
static struct Courier {
  pthread_mutex_t lock;
  pthread_cond_t changed;
  bool running;
  bool wanted;
  bool in_python;
  bool retired;
} courier;

static void reset_courier(void) {
  courier = (struct Courier){.lock = PTHREAD_MUTEX_INITIALIZER,
                             .changed = PTHREAD_COND_INITIALIZER,
                             .retired = courier.retired};
}

void prepare_courier(void) {
  reset_courier();
  pthread_atfork(NULL, NULL, reset_courier);
}

static bool await_work(void) {
  struct timespec until;
  clock_gettime(CLOCK_MONOTONIC, &until);
  until.tv_sec += LINGER_SECONDS;
  int error = 0;
  while (!courier.wanted && !courier.retired && error == 0) {
    error = pthread_cond_clockwait(&courier.changed, &courier.lock, CLOCK_MONOTONIC, &until);
  }
  return courier.wanted && !courier.retired;
}

static void *deliver(void *Py_UNUSED(argument)) {
  pthread_setname_np(pthread_self(), "curfew-python");
  pthread_mutex_lock(&courier.lock);
  while (await_work()) {
    courier.in_python = true;
    pthread_mutex_unlock(&courier.lock);
    const PyGILState_STATE state = PyGILState_Ensure();
    inject_stops();
    PyGILState_Release(state);
    pthread_mutex_lock(&courier.lock);
    courier.in_python = false;
    courier.wanted = false; /* whoever is still due will ask again */
    pthread_cond_broadcast(&courier.changed);
  }
  courier.running = false;
  pthread_mutex_unlock(&courier.lock);
  return NULL;
}

/* It takes its signal mask, with everything blocked, from the library's timer thread. */
void wake_courier(void) {
  pthread_mutex_lock(&courier.lock);
  courier.wanted = true;
  pthread_t thread;
  if (!courier.running && !courier.retired && pthread_create(&thread, NULL, deliver, NULL) == 0) {
    pthread_detach(thread);
    courier.running = true;
  }
  pthread_cond_broadcast(&courier.changed);
  pthread_mutex_unlock(&courier.lock);
}

void retire_courier(void) {
  pthread_mutex_lock(&courier.lock);
  courier.retired = true;
  pthread_cond_broadcast(&courier.changed);
  while (courier.in_python) {
    pthread_cond_wait(&courier.changed, &courier.lock);
  }
  pthread_mutex_unlock(&courier.lock);
}
