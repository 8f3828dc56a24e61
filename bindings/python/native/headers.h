/* Deadline headers. */
#pragma once

#include "values.h"

/* admit(pairs of bytes, default, at_most) -> Token */
PyObject *admit(PyObject *module, PyObject *args);
/* format_header(name) -> the value for the calling thread's deadline, or "" to leave it out */
PyObject *format_header(PyObject *module, PyObject *args);
