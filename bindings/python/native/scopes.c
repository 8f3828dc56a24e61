#include "scopes.h"

#include "caller.h"
#include "os_error.h"
#include "reminders.h"
#include "stops.h"

#include <unistd.h>

Thread *all_threads;
static _Thread_local Thread *own_thread;

static void free_scope(Scope *scope) {
  Py_XDECREF(scope->stop);
  Py_XDECREF(scope->handled_before);
  Py_DECREF(scope->block);
  PyMem_Free(scope);
}

static void set_top(Thread *thread, Scope *top) {
  if (thread->top != NULL) {
    thread->top->exposed = false;
  }
  thread->top = top;
  if (top != NULL) {
    top->exposed = !top->terms->cooperative && !top->abandoned;
  }
}

static int64_t open_scope(Thread *thread, Scope *scope) {
  const Terms *terms = scope->terms;
  const uint64_t flags = CURFEW_SCOPE_INTERRUPT | (terms->shield ? CURFEW_SCOPE_SHIELD : 0);
  const curfew_scope_opts *options =
      CURFEW_OPTS(curfew_scope_opts, .name = terms->name, .parent = terms->parent, .flags = flags);
  if (scope->handle == 0) {
    scope->handle = curfew_enter(terms->limit, options);
    scope->deadline = thread->top != NULL ? curfew_in(terms->limit) : curfew_never();
  } else {
    scope->handle = curfew_enter_at(scope->deadline, options);
  }
  const int64_t result = scope->handle < 0 || terms->cooperative ? 0 : start_reminders(scope);
  if (result < 0) {
    curfew_leave(scope->handle, NULL);
  }
  if (result < 0 || scope->handle < 0) {
    return result < 0 ? result : scope->handle;
  }
  scope->outer = thread->top;
  set_top(thread, scope);
  return 0;
}

static int close_top(Thread *thread, curfew_report *report) {
  Scope *scope = thread->top;
  set_top(thread, scope->outer);
  const int verdict = curfew_leave(scope->handle, report);
  end_reminders(scope);
  return verdict;
}

static void drop_top(Thread *thread) {
  Scope *scope = thread->top;
  close_top(thread, NULL);
  free_scope(scope);
}

/* A generator can end its block while later ones are open. The library keeps a strict stack, so
 * those are closed and opened again. One that can't be is dropped. */
static int close_scope(Thread *thread, Scope *scope, curfew_report *report) {
  Scope *later = NULL;
  while (thread->top != scope) {
    Scope *top = thread->top;
    close_top(thread, NULL);
    top->outer = later;
    later = top;
  }
  const int verdict = close_top(thread, report);
  while (later != NULL) {
    Scope *next = later->outer;
    later->deadline = later->abandoned ? curfew_never() : later->deadline;
    open_scope(thread, later);
    later = next;
  }
  return verdict;
}

/* The scopes of a thread that is still running, or was lost in a fork, can't be closed from here,
 * and the library may yet look at them. */
static void forget_thread(PyObject *keeper) {
  Thread *thread = PyCapsule_GetPointer(keeper, NULL);
  Thread **link = &all_threads;
  while (*link != thread) {
    link = &(*link)->next;
  }
  *link = thread->next;
  while (thread == own_thread && thread->top != NULL) {
    drop_top(thread);
  }
  own_thread = thread == own_thread ? NULL : own_thread;
  if (thread->top == NULL) {
    free(thread);
  }
}

static Thread *enrol_thread(void) {
  Thread *thread = calloc(1, sizeof *thread);
  PyObject *dict = PyThreadState_GetDict();
  PyObject *keeper = thread && dict ? PyCapsule_New(thread, NULL, forget_thread) : NULL;
  if (keeper == NULL) {
    free(thread);
    return (Thread *)PyErr_NoMemory();
  }
  *thread = (Thread){
      .next = all_threads, .state = PyThreadState_Get(), .ident = PyThread_get_thread_ident()};
  all_threads = thread;
  const int failed = PyDict_SetItemString(dict, "curfew", keeper);
  Py_DECREF(keeper);
  own_thread = failed ? NULL : thread;
  watch_os_errors(raise_for_errno);
  return own_thread;
}

static Thread *prepare_thread(void) {
  Thread *thread = own_thread != NULL ? own_thread : enrol_thread();
  if (thread == NULL || thread->id != 0) {
    return thread;
  }
  const int claimed = gettid() == getpid() ? claim_signal() : 0;
  if (claimed < 0) {
    return NULL;
  }
  thread->takes_signal = claimed;
  thread->id = gettid();
  return thread;
}

Thread *find_thread(unsigned long ident) {
  Thread *thread = all_threads;
  while (thread != NULL && thread->ident != ident) {
    thread = thread->next;
  }
  return thread;
}

Scope *own_top(void) { return own_thread != NULL ? own_thread->top : NULL; }

Scope *innermost_scope(void) {
  Thread *thread = own_thread;
  while (thread != NULL && thread->top != NULL && thread->top->abandoned) {
    withdraw_stop(thread);
    drop_top(thread);
  }
  return thread != NULL ? thread->top : NULL;
}

const curfew_trail *current_trail(void) {
  const Scope *scope = innermost_scope();
  while (scope != NULL && scope->terms->trail == NULL) {
    scope = scope->outer;
  }
  return scope != NULL ? scope->terms->trail : NULL;
}

static PyObject *raise_at_edge(const Scope *scope, const curfew_report *report, PyObject *error,
                               bool is_own) {
  return PyObject_CallFunction(
      helper(HELPER_AT_EDGE), "OOON(NNNdsN)", error, scope->stop ? scope->stop : Py_None,
      scope->handled_before ? scope->handled_before : Py_None, PyBool_FromLong(is_own),
      PyBool_FromLong(report->reason != CURFEW_REASON_TIMEOUT),
      PyUnicode_DecodeUTF8(report->name, (Py_ssize_t)strlen(report->name), "ignore"),
      seconds_of(report->budget), (double)report->used / 1e9, report->call,
      PyBool_FromLong((report->flags & CURFEW_REPORT_CUT_SHORT) != 0));
}

/* Work that was never told to stop has finished, however late. */
static PyObject *leave(Thread *thread, Scope *scope, PyObject *error, bool told) {
  curfew_report report = {.size = sizeof report};
  Scope *outer = scope->terms->shield ? NULL : scope->outer;
  const int verdict = close_scope(thread, scope, &report);
  told = verdict != 0 && (told || scope->stop != NULL || report.call[0] != '\0' ||
                          (report.flags & CURFEW_REPORT_CUT_SHORT) != 0);
  PyObject *result = NULL;
  if (told) {
    const bool is_own = outer == NULL || outer->abandoned || !has_stopped(outer);
    if (!is_own) {
      note_stop(outer, scope->stop);
    }
    result = raise_at_edge(scope, &report, error, is_own);
  } else if (error != Py_None || raise_if_due() == 0) {
    result = none();
  }
  free_scope(scope);
  return result;
}

PyObject *enter_block(PyObject *block, const Terms *terms) {
  Thread *thread = prepare_thread();
  bool indirect = false;
  if (thread == NULL || !caller_may_enter(&indirect)) {
    return NULL;
  }
  Scope *scope = PyMem_Calloc(1, sizeof *scope);
  if (scope == NULL) {
    return PyErr_NoMemory();
  }
  scope->thread = thread;
  scope->block = Py_NewRef(block);
  scope->terms = terms;
  scope->indirect = indirect;
  scope->handled_before = handled_exception();
  scope->thread_id = thread->id;
  scope->takes_signal = thread->takes_signal;
  innermost_scope();
  withdraw_stop(thread);
  const int64_t error = open_scope(thread, scope);
  if (error < 0) {
    free_scope(scope);
    return fail_with(error);
  }
  /* An observer of a scope that has stopped already is run at once. */
  return scope->stopped_at != 0 ? leave(thread, scope, Py_None, true) : none();
}

static Scope *find_scope(const Thread *thread, const PyObject *block) {
  Scope *scope = thread != NULL ? thread->top : NULL;
  while (scope != NULL && (scope->block != block || scope->abandoned)) {
    scope = scope->outer;
  }
  return scope;
}

/* A generator that began its block in one thread has ended it in another. Only the first can close
 * the scope, so until then it is made harmless. */
static void abandon(const PyObject *block) {
  for (Thread *thread = all_threads; thread != NULL; thread = thread->next) {
    Scope *scope = find_scope(thread, block);
    if (scope != NULL && scope->indirect) {
      scope->abandoned = true;
      scope->exposed = false;
      curfew_token_move(scope->handle, curfew_never());
      return;
    }
  }
}

PyObject *exit_block(PyObject *block, PyObject *const *arguments, Py_ssize_t count) {
  if (count != 3) {
    return PyErr_Format(PyExc_TypeError, "__exit__ takes 3 arguments, not %zd", count);
  }
  Thread *thread = own_thread;
  if (innermost_scope() != NULL) {
    withdraw_stop(thread);
  }
  Scope *scope = find_scope(thread, block);
  if (scope == NULL) {
    abandon(block);
    return none();
  }
  /* What a plain block leaves open inside it belongs to generators that it didn't finish. */
  while (!scope->indirect && thread->top != scope) {
    drop_top(thread);
  }
  /* An error after the stop may well come of it, as from a wait that was given the time left. */
  PyObject *error = arguments[1];
  const bool failed_late = error != Py_None && !scope->terms->cooperative && has_stopped(scope);
  return leave(thread, scope, error, failed_late);
}

void drop_scopes_after_fork(void) {
  Thread *thread = own_thread;
  if (thread == NULL) {
    return;
  }
  thread->id = 0;
  withdraw_stop(thread);
  while (thread->top != NULL) {
    drop_top(thread);
  }
}
