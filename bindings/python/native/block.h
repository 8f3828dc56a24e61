/* curfew.timeout and curfew.shield. A block holds only its terms, so one can be entered any number
 * of times, in any threads. */
#pragma once

#include "scopes.h"

PyObject *make_block_type(void);
PyObject *new_timeout(PyObject *module, PyObject *args, PyObject *kwargs);
PyObject *new_shield(PyObject *module, PyObject *args, PyObject *kwargs);

/* What a token shares with a block. */
PyObject *decorate(PyObject *self, PyObject *args, PyObject *kwargs);
PyObject *refuse_async_with(PyObject *self, PyObject *args);
#define BLOCK_METHODS                                                                              \
  {"__exit__", AS_METHOD(exit_block), METH_FASTCALL, NULL},                                        \
      {"__aenter__", refuse_async_with, METH_VARARGS, NULL}, {                                     \
    "__aexit__", refuse_async_with, METH_VARARGS, NULL                                             \
  }
