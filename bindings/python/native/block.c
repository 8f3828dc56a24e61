#include "block.h"

#include "token.h"

typedef struct {
  PyObject ob_base;
  Terms terms;
  Token *token; /* or NULL */
} Block;

static PyObject *block_type;

static PyObject *new_block(PyObject *args, PyObject *kwargs, bool shield) {
  static char *keywords[] = {"limit", "name", "token", "cooperative", NULL};
  Terms terms = {.limit = CURFEW_FOREVER, .shield = shield};
  Token *token = NULL;
  int cooperative = false;
  const bool only_limit = kwargs == NULL && PyTuple_Size(args) == 1; /* quicker to read */
  if (only_limit ? !read_limit(PyTuple_GetItem(args, 0), &terms.limit)
                 : !PyArg_ParseTupleAndKeywords(args, kwargs,
                                                shield ? "|O&$O&O&p:shield" : "O&|$O&O&p:timeout",
                                                keywords, read_limit, &terms.limit, read_name,
                                                terms.name, read_token, &token, &cooperative)) {
    return NULL;
  }
  Block *block = (Block *)PyType_GenericAlloc((PyTypeObject *)block_type, 0);
  if (block == NULL) {
    return NULL;
  }
  terms.cooperative = cooperative;
  if (token != NULL) {
    block->token = (Token *)Py_NewRef((PyObject *)token);
    terms.parent = token->terms.parent;
    terms.trail = token->terms.trail;
  }
  block->terms = terms;
  return (PyObject *)block;
}

PyObject *new_timeout(PyObject *Py_UNUSED(module), PyObject *args, PyObject *kwargs) {
  return new_block(args, kwargs, false);
}

PyObject *new_shield(PyObject *Py_UNUSED(module), PyObject *args, PyObject *kwargs) {
  return new_block(args, kwargs, true);
}

static void free_block(PyObject *self) {
  Py_XDECREF((PyObject *)((Block *)self)->token);
  free_instance(self);
}

static PyObject *block_enter(PyObject *self, PyObject *Py_UNUSED(nothing)) {
  return enter_block(self, &((Block *)self)->terms);
}

PyObject *decorate(PyObject *self, PyObject *args, PyObject *kwargs) {
  static char *keywords[] = {"function", NULL};
  PyObject *function = NULL;
  if (!PyArg_ParseTupleAndKeywords(args, kwargs, "O:decorator", keywords, &function)) {
    return NULL;
  }
  return PyObject_CallFunctionObjArgs(helper(HELPER_DECORATE), self, function, NULL);
}

PyObject *refuse_async_with(PyObject *Py_UNUSED(self), PyObject *Py_UNUSED(args)) {
  return PyObject_CallFunctionObjArgs(helper(HELPER_REFUSE_COROUTINE), Py_None, NULL);
}

PyObject *make_block_type(void) {
  static PyMethodDef methods[] = {
      {"__enter__", block_enter, METH_NOARGS, NULL}, BLOCK_METHODS, {NULL, NULL, 0, NULL}};
  static PyType_Slot slots[] = {
      {Py_tp_dealloc, free_block},
      {Py_tp_call, decorate},
      {Py_tp_methods, methods},
      {Py_tp_doc, "What timeout() and shield() return: a context manager and a decorator."},
      {0, NULL}};
  static PyType_Spec spec = {"curfew.Block", sizeof(Block), 0,
                             Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
  block_type = PyType_FromSpec(&spec);
  return block_type;
}
