/* curfew._native: the table of what the package's Python files call. */
#include "block.h"
#include "children.h"
#include "gil_thread.h"
#include "headers.h"
#include "next_line.h"
#include "reminders.h"
#include "stops.h"
#include "token.h"

static PyObject *helpers;

PyObject *helper(Helper which) { return PyTuple_GetItem(helpers, which); }

static PyObject *none_unless_raised(int status) { return status == 0 ? none() : NULL; }

static PyObject *connect_helpers(PyObject *Py_UNUSED(module), PyObject *args) {
  if (PyTuple_Size(args) != HELPER_COUNT) {
    return PyErr_Format(PyExc_TypeError, "connect takes %d functions", HELPER_COUNT);
  }
  helpers = Py_NewRef(args);
  return none();
}

static PyObject *check(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
  return none_unless_raised(raise_if_stopped());
}

static PyObject *check_due(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
  return none_unless_raised(raise_if_due());
}

static PyObject *remaining(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
  return innermost_scope() ? seconds_of(curfew_remaining(curfew_current_deadline())) : none();
}

static PyObject *on_signal(PyObject *Py_UNUSED(module), PyObject *args) {
  int number = 0;
  PyObject *frame = NULL;
  return PyArg_ParseTuple(args, "iO", &number, &frame) ? none_unless_raised(raise_for_signal(frame))
                                                       : NULL;
}

static PyObject *signal_is_free(PyObject *Py_UNUSED(module), PyObject *args) {
  int number = 0;
  return PyArg_ParseTuple(args, "i", &number) ? PyBool_FromLong(is_signal_free(number)) : NULL;
}

static PyObject *after_fork(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
  drop_scopes_after_fork();
  return none();
}

static PyObject *before_exit(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
  PyThreadState *state = PyEval_SaveThread();
  retire_gil_thread();
  PyEval_RestoreThread(state);
  return none();
}

static PyMethodDef functions[] = {
    {"timeout", AS_METHOD(new_timeout), METH_VARARGS | METH_KEYWORDS,
     "timeout(limit, *, name=None, token=None, cooperative=False)\n--\n\n"
     "Stops a `with` block or a decorated function after `limit`, and raises Timeout.\n\n"
     "`limit` is seconds, a timedelta, text such as '200ms', or None. The block obeys `token`\n"
     "too. If `cooperative`, only blocked calls and check() raise."},
    {"shield", AS_METHOD(new_shield), METH_VARARGS | METH_KEYWORDS,
     "shield(limit=None, *, name=None, token=None, cooperative=False)\n--\n\n"
     "As timeout, but the blocks around it don't apply until it ends. It is for clean-up."},
    {"check", check, METH_NOARGS,
     "check()\n--\n\nRaises Stopped if the calling thread's block has stopped."},
    {"remaining", remaining, METH_NOARGS,
     "remaining()\n--\n\nSeconds left in this thread: 0.0 once stopped, None with no limit."},
    {"connect", connect_helpers, METH_VARARGS, NULL},
    {"check_due", check_due, METH_NOARGS, NULL},
    {"check_at_next_line", check_at_next_line, METH_VARARGS, NULL},
    {"on_signal", on_signal, METH_VARARGS, NULL},
    {"signal_is_free", signal_is_free, METH_VARARGS, NULL},
    {"after_fork", after_fork, METH_NOARGS, NULL},
    {"before_exit", before_exit, METH_NOARGS, NULL},
    {"admit", admit, METH_VARARGS, NULL},
    {"format_header", format_header, METH_VARARGS, NULL},
    {"run_program", run_program, METH_VARARGS, NULL},
    {"run_function", run_function, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL}};

PyMODINIT_FUNC PyInit__native(void) {
  static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "curfew._native", .m_size = -1,
                                   .m_methods = functions};
  PyObject *module = PyModule_Create(&definition);
  if (module == NULL || PyModule_AddObjectRef(module, "Stopped", make_stopped_type()) != 0 ||
      PyModule_AddObjectRef(module, "Block", make_block_type()) != 0 ||
      PyModule_AddObjectRef(module, "Token", make_token_type()) != 0 ||
      PyModule_AddIntConstant(module, "INHERIT", STREAM_INHERIT) != 0 ||
      PyModule_AddStringConstant(module, "VERSION", curfew_version()) != 0) {
    Py_XDECREF(module);
    return NULL;
  }
  prepare_gil_thread();
  return module;
}
