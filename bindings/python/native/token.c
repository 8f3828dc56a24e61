#include "token.h"

#include "block.h"

PyObject *token_type;

static curfew_token handle_of(PyObject *self) { return ((Token *)self)->terms.parent; }

PyObject *wrap_token(curfew_token handle, const curfew_trail *trail) {
  if (handle < 0) {
    return fail_with(handle);
  }
  Token *token = (Token *)PyType_GenericAlloc((PyTypeObject *)token_type, 0);
  if (token == NULL) {
    curfew_token_release(handle, NULL);
    return NULL;
  }
  token->terms = (Terms){.limit = CURFEW_FOREVER, .parent = handle};
  if (trail != NULL) {
    token->trail = *trail;
    token->terms.trail = &token->trail;
  }
  return (PyObject *)token;
}

int read_token(PyObject *value, void *token) {
  if (value != Py_None && !Py_IS_TYPE(value, (PyTypeObject *)token_type)) {
    PyErr_Format(PyExc_TypeError, "expected a curfew.Token or None, not %R", value);
    return 0;
  }
  *(Token **)token = value != Py_None ? (Token *)value : NULL;
  return 1;
}

static PyObject *child_token(curfew_duration limit, const char *name, curfew_token parent,
                             const curfew_trail *trail) {
  const curfew_token_opts *options =
      CURFEW_OPTS(curfew_token_opts, .name = name, .parents = &parent, .parent_count = parent != 0);
  return wrap_token(curfew_token_new(limit, options), trail);
}

static PyObject *new_token(PyTypeObject *Py_UNUSED(type), PyObject *args, PyObject *kwargs) {
  static char *keywords[] = {"limit", "name", "parent", NULL};
  curfew_duration limit = CURFEW_FOREVER;
  Name name = "";
  Token *parent = NULL;
  if (!PyArg_ParseTupleAndKeywords(args, kwargs, "|O&$O&O&:Token", keywords, read_limit, &limit,
                                   read_name, name, read_token, &parent)) {
    return NULL;
  }
  return parent != NULL ? child_token(limit, name, parent->terms.parent, parent->terms.trail)
                        : child_token(limit, name, 0, NULL);
}

static void free_token(PyObject *self) {
  curfew_token_release(handle_of(self), NULL);
  free_instance(self);
}

static PyObject *token_current(PyObject *Py_UNUSED(type), PyObject *Py_UNUSED(nothing)) {
  const curfew_trail *trail = current_trail();
  return child_token(CURFEW_FOREVER, NULL, curfew_current(), trail);
}

static PyObject *token_cancel(PyObject *self, PyObject *Py_UNUSED(nothing)) {
  return PyBool_FromLong(curfew_cancel(handle_of(self), CURFEW_REASON_EXPLICIT) == 0);
}

static PyObject *token_remaining(PyObject *self, PyObject *Py_UNUSED(nothing)) {
  curfew_deadline deadline = curfew_never();
  curfew_token_deadline(handle_of(self), &deadline);
  return seconds_of(curfew_remaining(deadline));
}

static PyObject *token_stopped(PyObject *self, void *Py_UNUSED(closure)) {
  return PyBool_FromLong(curfew_token_check(handle_of(self)) != 0);
}

static PyObject *token_enter(PyObject *self, PyObject *Py_UNUSED(nothing)) {
  PyObject *entered = enter_block(self, &((Token *)self)->terms);
  Py_XDECREF(entered);
  return entered != NULL ? Py_NewRef(self) : NULL;
}

PyObject *make_token_type(void) {
  static PyMethodDef methods[] = {
      {"current", token_current, METH_NOARGS | METH_STATIC,
       "current()\n--\n\nA new token that stops when the calling thread's block does."},
      {"cancel", token_cancel, METH_NOARGS,
       "cancel($self, /)\n--\n\nStops the work under it. False if it had stopped already."},
      {"remaining", token_remaining, METH_NOARGS,
       "remaining($self, /)\n--\n\nSeconds left: 0.0 once stopped, None with no limit."},
      {"__enter__", token_enter, METH_NOARGS, NULL},
      BLOCK_METHODS,
      {NULL, NULL, 0, NULL}};
  static PyGetSetDef fields[] = {
      {"stopped", token_stopped, NULL, "Whether it has expired or been cancelled.", NULL},
      {NULL, NULL, NULL, NULL, NULL}};
  static PyType_Slot slots[] = {
      {Py_tp_new, new_token},
      {Py_tp_dealloc, free_token},
      {Py_tp_call, decorate},
      {Py_tp_methods, methods},
      {Py_tp_getset, fields},
      {Py_tp_doc, "Token(limit=None, *, name=None, parent=None)\n--\n\n"
                  "A budget that starts now, which any thread can obey or cancel.\n\n"
                  "Obey it with `with token:`, or wrap a function as `token(function)`."},
      {0, NULL}};
  static PyType_Spec spec = {"curfew.Token", sizeof(Token), 0, Py_TPFLAGS_DEFAULT, slots};
  token_type = PyType_FromSpec(&spec);
  return token_type;
}
