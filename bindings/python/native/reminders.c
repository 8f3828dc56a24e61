#include "reminders.h"

#include "gil_thread.h"
#include "stops.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SHORTEST_GAP CURFEW_MS(1)
#define LONGEST_GAP CURFEW_MS(50)
/* For this long, a blocked system call is left to the library, which also names it. */
#define LIBRARYS_TURN CURFEW_MS(50)

static atomic_int claimed_signal;
static _Atomic(void (*)(int)) pythons_handler;

static void (*handler_of(int number))(int) {
  struct sigaction action = {0};
  sigaction(number, NULL, &action);
  return action.sa_handler;
}

int claim_signal(void) {
  PyObject *answer = PyObject_CallFunction(helper(HELPER_CLAIM_SIGNAL), "i", (int)claimed_signal);
  if (answer == NULL) {
    return -1;
  }
  const int number = (int)PyLong_AsLong(answer);
  Py_DECREF(answer);
  if (number > 0) {
    pythons_handler = handler_of(number);
    claimed_signal = number;
  }
  return number > 0;
}

bool is_signal_free(int number) { return handler_of(number) == SIG_DFL; }

/* Locks wait in futex, which the library leaves alone. */
static bool is_in_stoppable_call(pid_t thread) {
  char text[64];
  (void)snprintf(text, sizeof text, "/proc/self/task/%d/syscall", thread);
  const int file = open(text, O_RDONLY | O_CLOEXEC);
  if (file < 0) {
    return false;
  }
  const ssize_t size = read(file, text, sizeof text - 1);
  close(file);
  text[size > 0 ? size : 0] = '\0';
  return text[0] >= '0' && text[0] <= '9' && strtol(text, NULL, 10) != SYS_futex;
}

/* The handler is looked for each time: without it, the signal would kill the process. */
static void signal_thread(pid_t thread, curfew_duration late) {
  if ((late >= LIBRARYS_TURN || !is_in_stoppable_call(thread)) &&
      handler_of(claimed_signal) == pythons_handler) {
    tgkill(getpid(), thread, claimed_signal);
  }
}

static void remind(void *argument) {
  Scope *scope = argument;
  const int64_t now = curfew_now().ns;
  const curfew_duration late = now - scope->stopped_at;
  const curfew_duration quiet = scope->raised_at + QUIET_AFTER_RAISING - now;
  if (scope->exposed && quiet <= 0) {
    if (scope->takes_signal) {
      signal_thread(scope->thread_id, late);
    }
    if (!scope->takes_signal || late >= SIGNAL_OVERDUE) {
      wake_gil_thread();
    }
  }
  const curfew_duration gap = quiet > 0 ? quiet : SHORTEST_GAP + late / 8;
  curfew_timer_move(curfew_timer_current(), curfew_in(gap < LONGEST_GAP ? gap : LONGEST_GAP));
}

static void on_stop(void *argument, int Py_UNUSED(reason)) {
  Scope *scope = argument;
  const curfew_deadline now = curfew_now();
  scope->stopped_at = now.ns;
  scope->timer = curfew_timer_start(NULL, now, remind, scope);
}

int64_t start_reminders(Scope *scope) { return curfew_observe(scope->handle, on_stop, scope); }

void end_reminders(Scope *scope) {
  if (scope->timer > 0) {
    curfew_timer_stop_wait(atomic_exchange(&scope->timer, 0));
    sigset_t pending;
    sigpending(&pending); /* a signal that was on its way arrives as a system call returns */
  }
}
