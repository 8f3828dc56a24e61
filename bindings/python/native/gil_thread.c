#include "stops.h"

#include "gil_thread.h"

#include <pthread.h>

enum { LINGER_SECONDS = 2 };

/* The lock is never held while waiting for the GIL. */
static struct GilThread {
  pthread_mutex_t lock;
  pthread_cond_t changed;
  bool running;
  bool wanted;
  bool in_python;
  bool retired;
} gil_thread;

static void reset_gil_thread(void) {
  gil_thread = (struct GilThread){.lock = PTHREAD_MUTEX_INITIALIZER,
                                  .changed = PTHREAD_COND_INITIALIZER,
                                  .retired = gil_thread.retired};
}

void prepare_gil_thread(void) {
  reset_gil_thread();
  pthread_atfork(NULL, NULL, reset_gil_thread);
}

static bool await_work(void) {
  struct timespec until;
  clock_gettime(CLOCK_MONOTONIC, &until);
  until.tv_sec += LINGER_SECONDS;
  int error = 0;
  while (!gil_thread.wanted && !gil_thread.retired && error == 0) {
    error = pthread_cond_clockwait(&gil_thread.changed, &gil_thread.lock, CLOCK_MONOTONIC, &until);
  }
  return gil_thread.wanted && !gil_thread.retired;
}

static void *deliver(void *Py_UNUSED(argument)) {
  pthread_setname_np(pthread_self(), "curfew-python");
  pthread_mutex_lock(&gil_thread.lock);
  while (await_work()) {
    gil_thread.in_python = true;
    pthread_mutex_unlock(&gil_thread.lock);
    const PyGILState_STATE state = PyGILState_Ensure();
    inject_stops();
    PyGILState_Release(state);
    pthread_mutex_lock(&gil_thread.lock);
    gil_thread.in_python = false;
    gil_thread.wanted = false; /* whoever is still due will ask again */
    pthread_cond_broadcast(&gil_thread.changed);
  }
  gil_thread.running = false;
  pthread_mutex_unlock(&gil_thread.lock);
  return NULL;
}

/* It takes its signal mask, with everything blocked, from the library's timer thread. */
void wake_gil_thread(void) {
  pthread_mutex_lock(&gil_thread.lock);
  gil_thread.wanted = true;
  pthread_t thread;
  if (!gil_thread.running && !gil_thread.retired &&
      pthread_create(&thread, NULL, deliver, NULL) == 0) {
    pthread_detach(thread);
    gil_thread.running = true;
  }
  pthread_cond_broadcast(&gil_thread.changed);
  pthread_mutex_unlock(&gil_thread.lock);
}

void retire_gil_thread(void) {
  pthread_mutex_lock(&gil_thread.lock);
  gil_thread.retired = true;
  pthread_cond_broadcast(&gil_thread.changed);
  while (gil_thread.in_python) {
    pthread_cond_wait(&gil_thread.changed, &gil_thread.lock);
  }
  pthread_mutex_unlock(&gil_thread.lock);
}
