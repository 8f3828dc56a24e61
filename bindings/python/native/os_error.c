/* The one file that looks past the stable ABI, for the place of one slot, which it verifies. */
#include <Python.h>

#include "os_error.h"

#include <stddef.h>

static int (*check_number)(long);

static PyObject *keywords_of(PyObject *const *values, PyObject *names) {
  PyObject *keywords = PyDict_New();
  for (Py_ssize_t index = 0; keywords != NULL && index < PyTuple_Size(names); ++index) {
    if (PyDict_SetItem(keywords, PyTuple_GetItem(names, index), values[index]) != 0) {
      Py_DecRef(keywords);
      return NULL;
    }
  }
  return keywords;
}

static PyObject *call_os_error(PyObject *type, PyObject *const *values, size_t flagged_count,
                               PyObject *names) {
  const Py_ssize_t count = (Py_ssize_t)(flagged_count & ~PY_VECTORCALL_ARGUMENTS_OFFSET);
  int overflow = 0;
  if (count >= 2 && PyLong_CheckExact(values[0]) &&
      check_number(PyLong_AsLongAndOverflow(values[0], &overflow)) != 0) {
    return NULL;
  }
  PyObject *arguments = PyTuple_New(count);
  for (Py_ssize_t index = 0; arguments != NULL && index < count; ++index) {
    Py_IncRef(values[index]);
    PyTuple_SetItem(arguments, index, values[index]);
  }
  PyObject *keywords = arguments && names ? keywords_of(values + count, names) : NULL;
  const ternaryfunc call_type = (ternaryfunc)PyType_GetSlot(&PyType_Type, Py_tp_call);
  PyObject *error = arguments && (keywords || !names) ? call_type(type, arguments, keywords) : NULL;
  Py_DecRef(keywords);
  Py_DecRef(arguments);
  return error;
}

void watch_os_errors(int (*check)(long number)) {
  PyTypeObject *type = (PyTypeObject *)PyExc_OSError;
  if (PyType_Type.tp_vectorcall_offset == offsetof(PyTypeObject, tp_vectorcall) &&
      type->tp_vectorcall == NULL) {
    check_number = check;
    type->tp_vectorcall = call_os_error;
  }
}
