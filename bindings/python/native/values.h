/* Python's stable ABI, and values on their way between Python and the library. */
#pragma once

#define Py_LIMITED_API 0x030a0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <curfew/curfew.h>
#include <stdbool.h>

/* Py_RETURN_NONE isn't used: some headers leave out a reference that Python 3.10 and 3.11 need. */
static inline PyObject *none(void) { return Py_NewRef(Py_None); }

#define AS_METHOD(function) ((PyCFunction)(void (*)(void))(function))

/* A borrowed reference to a function of the package's, from native.connect. */
typedef enum {
  HELPER_NOTHING,
  HELPER_CLAIM_SIGNAL,
  HELPER_CAN_RAISE,
  HELPER_AT_EDGE,
  HELPER_DECORATE,
  HELPER_REFUSE_COROUTINE,
  HELPER_COUNT
} Helper;
PyObject *helper(Helper which);

/* Raises the exception for one of the library's errors, and returns NULL. */
PyObject *fail_with(int64_t error);

/* For "O&": seconds, a timedelta, text, or None for no limit, into a curfew_duration. */
int read_limit(PyObject *value, void *duration);
/* For "O&": a str or None, into a char[CURFEW_NAME_MAX + 4] that the library cuts properly. */
int read_name(PyObject *value, void *name);
typedef char Name[CURFEW_NAME_MAX + 4];

/* Seconds as a float, or None for CURFEW_FOREVER. */
PyObject *seconds_of(curfew_duration duration);

void free_instance(PyObject *self);
