#include "stops.h"

#include <pthread.h>

/* A thread that is handling an exception is probably cleaning up: after a library's own error for
 * the stop, or after Stopped. */
#define PATIENCE_BEFORE_RAISING CURFEW_MS(20)
#define PATIENCE_AFTER_RAISING CURFEW_MS(250)

/* Code that takes or gives back a lock is waited for until both of these have run out. */
#define WARY_TIME CURFEW_MS(100)
enum { WARY_LOOKS = 20 };

PyObject *stopped_type;

bool has_stopped(const Scope *scope) {
  const int verdict = curfew_token_check(scope->handle);
  return verdict == -ETIMEDOUT || verdict == -ECANCELED;
}

PyObject *handled_exception(void) {
  PyObject *type = NULL;
  PyObject *value = NULL;
  PyObject *traceback = NULL;
  PyErr_GetExcInfo(&type, &value, &traceback);
  Py_XDECREF(type);
  Py_XDECREF(traceback);
  if (value == Py_None) {
    Py_CLEAR(value);
  }
  return value;
}

void note_stop(Scope *scope, PyObject *stop) {
  scope->raised_at = curfew_now().ns;
  scope->looks = 0;
  if (scope->stop == NULL) {
    scope->stop = Py_XNewRef(stop);
  }
}

/* Only a class can be an asynchronous exception, so this is how one is known to have arrived. */
static int init_stopped(PyObject *self, PyObject *Py_UNUSED(args), PyObject *Py_UNUSED(kwargs)) {
  Scope *scope = own_top();
  if (scope != NULL && !scope->thread->busy && has_stopped(scope)) {
    note_stop(scope, self);
    curfew_check_blocked("", curfew_never()); /* the report mustn't name a call of the clean-up */
  }
  return 0;
}

static PyObject *describe_stopped(PyObject *Py_UNUSED(self)) {
  return PyUnicode_FromString("a curfew block that is open in this thread has stopped");
}

PyObject *make_stopped_type(void) {
  static PyType_Slot slots[] = {
      {Py_tp_init, init_stopped},
      {Py_tp_str, describe_stopped},
      {Py_tp_doc, "Unwinds a block that has stopped. At its edge this becomes Timeout or "
                  "Cancelled, so let it pass."},
      {0, NULL}};
  static PyType_Spec spec = {.name = "curfew.Stopped", .flags = Py_TPFLAGS_DEFAULT, .slots = slots};
  stopped_type = PyType_FromSpecWithBases(&spec, PyExc_BaseException);
  return stopped_type;
}

/* It is made to arrive in a function that does nothing. Cancelling it instead would leave Python
 * 3.10 and 3.11 looking for it at every turn, for good. */
void withdraw_stop(Thread *thread) {
  if (!thread->injected || thread->busy) {
    return;
  }
  thread->busy = true;
  PyObject *result = PyObject_CallNoArgs(helper(HELPER_NOTHING));
  if (result == NULL && PyErr_ExceptionMatches(PyExc_RecursionError)) {
    PyThreadState_SetAsyncExc(thread->ident, NULL);
  } else if (result == NULL && !PyErr_ExceptionMatches(stopped_type)) {
    PyThreadState_SetAsyncExc(thread->ident, PyErr_Occurred()); /* Ctrl-C, say, takes its place */
  }
  PyErr_Clear();
  Py_XDECREF(result);
  thread->injected = false;
  thread->busy = false;
}

int raise_if_stopped(void) {
  const Scope *scope = innermost_scope();
  if (scope == NULL || scope->thread->busy || !has_stopped(scope)) {
    return 0;
  }
  withdraw_stop(scope->thread);
  PyObject *stop = PyObject_CallNoArgs(stopped_type);
  if (stop != NULL) {
    PyErr_SetObject(stopped_type, stop);
    Py_DECREF(stop);
  }
  return -1;
}

int raise_for_errno(long number) {
  return number == ETIMEDOUT || number == ECANCELED ? raise_if_stopped() : 0;
}

static curfew_duration time_since_stop(const Scope *scope) {
  curfew_deadline stop = curfew_never();
  curfew_token_deadline(scope->handle, &stop);
  return stop.ns > 0 ? curfew_now().ns - stop.ns : CURFEW_FOREVER;
}

static bool may_be_due(const Scope *scope) {
  return scope != NULL && scope->exposed && !scope->thread->busy && has_stopped(scope);
}

static bool is_due(const Scope *scope, const PyObject *handled) {
  if (!may_be_due(scope)) {
    return false;
  }
  const bool cleaning = handled != NULL && handled != Py_None && handled != scope->handled_before;
  if (scope->raised_at == 0) {
    return !cleaning || time_since_stop(scope) >= PATIENCE_BEFORE_RAISING;
  }
  return curfew_now().ns - scope->raised_at >=
         (cleaning ? PATIENCE_AFTER_RAISING : QUIET_AFTER_RAISING);
}

static bool is_due_here(void) {
  if (!may_be_due(innermost_scope())) {
    return false;
  }
  PyObject *handled = handled_exception();
  const bool due = is_due(own_top(), handled);
  Py_XDECREF(handled);
  return due;
}

int raise_if_due(void) { return is_due_here() ? raise_if_stopped() : 0; }

/* On a busy machine, many looks can find a thread that hasn't had its turn. */
static bool has_run_since_last_look(Thread *thread) {
  clockid_t clock = 0;
  struct timespec used = {0};
  if (pthread_getcpuclockid((pthread_t)thread->ident, &clock) != 0 ||
      clock_gettime(clock, &used) != 0) {
    return true;
  }
  const int64_t before = thread->processor_time;
  thread->processor_time = CURFEW_SEC(used.tv_sec) + used.tv_nsec;
  return thread->processor_time != before;
}

/* Returns 1, 0, or -1 with an exception. */
static int can_raise(Thread *thread, PyObject *frame, bool at_once) {
  const curfew_duration late = time_since_stop(thread->top);
  thread->top->looks += has_run_since_last_look(thread);
  const bool wary = thread->top->looks <= WARY_LOOKS || late < WARY_TIME;
  PyObject *answer = PyObject_CallFunction(helper(HELPER_CAN_RAISE), "kOiii", thread->ident, frame,
                                           at_once, late < PATIENCE_BEFORE_RAISING, wary);
  const int verdict = answer != NULL ? PyObject_IsTrue(answer) : -1;
  Py_XDECREF(answer);
  return verdict;
}

int raise_for_signal(PyObject *frame) {
  if (!is_due_here()) {
    return 0;
  }
  Thread *thread = own_top()->thread;
  withdraw_stop(thread);
  thread->busy = true;
  const int verdict = frame != Py_None ? can_raise(thread, frame, true) : 1;
  thread->busy = false;
  return verdict > 0 ? raise_if_stopped() : verdict;
}

/* A collection can run any code and give up the GIL, which a look at other threads can't bear. */
static int pause_collector(void) { return PyGC_Disable(); }

static void resume_collector(int collecting) {
  if (collecting) {
    PyGC_Enable();
  }
}

/* The instruction that a thread is at, or -2. `*frame` gets a new reference, or NULL. */
static long position_of(const Thread *thread, PyObject **frame) {
  const int collecting = pause_collector();
  *frame = (PyObject *)PyThreadState_GetFrame(thread->state);
  resume_collector(collecting);
  PyObject *offset = *frame != NULL ? PyObject_GetAttrString(*frame, "f_lasti") : NULL;
  const long position = offset != NULL ? PyLong_AsLong(offset) : -2;
  Py_XDECREF(offset);
  return position;
}

/* A borrowed reference from sys._current_exceptions, which gave triples before Python 3.12. */
static PyObject *handled_by(const Thread *thread, PyObject *handled) {
  PyObject *key = handled != NULL ? PyLong_FromUnsignedLong(thread->ident) : NULL;
  PyObject *found = key != NULL ? PyDict_GetItem(handled, key) : NULL;
  Py_XDECREF(key);
  return found != NULL && PyTuple_Check(found) ? PyTuple_GetItem(found, 1) : found;
}

/* Asking may give up the GIL, so the answer holds only if the thread is still where it was. */
static void inject_stop(Thread *thread, PyObject *handled) {
  const unsigned long ident = thread->ident;
  const curfew_token handle = thread->top->handle;
  PyObject *frame = NULL;
  PyObject *frame_now = NULL;
  const long position = position_of(thread, &frame);
  if (frame != NULL && can_raise(thread, frame, false) > 0) {
    thread = find_thread(ident);
    if (thread != NULL && is_due(thread->top, handled) && thread->top->handle == handle &&
        position_of(thread, &frame_now) == position && frame_now == frame) {
      thread->injected = true;
      PyThreadState_SetAsyncExc(ident, stopped_type);
    }
  }
  if (PyErr_Occurred()) {
    PyErr_WriteUnraisable(stopped_type);
  }
  Py_XDECREF(frame_now);
  Py_XDECREF(frame);
}

static PyObject *exceptions_being_handled(void) {
  PyObject *function = PySys_GetObject("_current_exceptions");
  const int collecting = pause_collector();
  PyObject *handled = function != NULL ? PyObject_CallNoArgs(function) : NULL;
  resume_collector(collecting);
  PyErr_Clear();
  return handled;
}

/* The list may change while a thread is served, so the search for the next starts afresh. */
static Thread *next_to_serve(unsigned long after) {
  Thread *next = NULL;
  for (Thread *thread = all_threads; thread != NULL; thread = thread->next) {
    if (thread->ident > after && (next == NULL || thread->ident < next->ident) &&
        may_be_due(thread->top) &&
        (!thread->takes_signal || time_since_stop(thread->top) >= SIGNAL_OVERDUE)) {
      next = thread;
    }
  }
  return next;
}

void inject_stops(void) {
  PyObject *handled = exceptions_being_handled();
  for (Thread *thread = next_to_serve(0); thread != NULL;) {
    const unsigned long ident = thread->ident;
    if (is_due(thread->top, handled_by(thread, handled))) {
      inject_stop(thread, handled_by(thread, handled));
    }
    thread = next_to_serve(ident);
  }
  Py_XDECREF(handled);
}
