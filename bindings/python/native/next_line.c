#include "next_line.h"

#include "stops.h"

#include <dlfcn.h>

enum { LINE_EVENT = 2, OPCODE_EVENT = 7 }; /* PyTrace_LINE and PyTrace_OPCODE */
typedef int (*Tracer)(PyObject *, PyFrameObject *, int, PyObject *);

/* Not in the stable ABI, so it is looked up, and only by the versions that are known to have it. */
static int (*set_tracer)(PyThreadState *, Tracer, PyObject *);

static int on_event(PyObject *is_safe, PyFrameObject *frame, int event,
                    PyObject *Py_UNUSED(argument)) {
  const Scope *scope = own_top();
  if ((event != LINE_EVENT && event != OPCODE_EVENT) || (scope != NULL && scope->thread->busy)) {
    return 0;
  }
  if (scope != NULL && has_stopped(scope)) {
    Thread *thread = scope->thread;
    thread->busy = true;
    PyObject *answer = PyObject_CallFunctionObjArgs(is_safe, frame, NULL);
    thread->busy = false;
    const int safe = answer != NULL ? answer == Py_True : -1;
    Py_XDECREF(answer);
    if (safe <= 0) {
      return safe;
    }
  }
  return set_tracer(PyThreadState_Get(), NULL, NULL) == 0 ? raise_if_due() : -1;
}

PyObject *check_at_next_line(PyObject *Py_UNUSED(module), PyObject *args) {
  unsigned long ident = 0;
  PyObject *is_safe = NULL;
  if (!PyArg_ParseTuple(args, "kO", &ident, &is_safe)) {
    return NULL;
  }
  *(void **)&set_tracer = dlsym(RTLD_DEFAULT, "_PyEval_SetTrace");
  const Thread *thread = set_tracer != NULL ? find_thread(ident) : NULL;
  if (thread != NULL && set_tracer(thread->state, on_event, is_safe) != 0) {
    return NULL;
  }
  return PyBool_FromLong(thread != NULL);
}
