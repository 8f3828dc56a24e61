#include "values.h"

#include <math.h>

PyObject *fail_with(int64_t error) {
  if (error == -ENOMEM) {
    return PyErr_NoMemory();
  }
  if (error == -EOVERFLOW) {
    return PyErr_Format(PyExc_RecursionError, "more than %d curfew blocks are open in this thread",
                        CURFEW_DEPTH_MAX);
  }
  errno = (int)-error;
  return PyErr_SetFromErrno(PyExc_OSError);
}

static int read_text(PyObject *value, curfew_duration *out) {
  Py_ssize_t size = 0;
  const char *text = PyUnicode_AsUTF8AndSize(value, &size);
  if (text == NULL) {
    return 0;
  }
  const char *why = "it has a NUL in it";
  if (strlen(text) != (size_t)size || curfew_duration_parse(text, out, &why) != 0) {
    PyErr_Format(PyExc_ValueError, "bad duration %R: %s", value, why);
    return 0;
  }
  return 1;
}

static int read_seconds(PyObject *value, curfew_duration *out) {
  const double seconds = PyFloat_AsDouble(value);
  if (seconds == -1 && PyErr_Occurred()) {
    return 0;
  }
  if (isnan(seconds)) {
    PyErr_SetString(PyExc_ValueError, "a limit can't be NaN: use None for no limit");
    return 0;
  }
  *out = curfew_duration_of(seconds, CURFEW_SEC(1));
  return 1;
}

int read_limit(PyObject *value, void *duration) {
  curfew_duration *out = duration;
  if (value == Py_None) {
    *out = CURFEW_FOREVER;
    return 1;
  }
  if (PyUnicode_Check(value)) {
    return read_text(value, out);
  }
  if (PyNumber_Check(value) && !PyBool_Check(value)) {
    return read_seconds(value, out);
  }
  if (!PyObject_HasAttrString(value, "total_seconds")) {
    PyErr_Format(PyExc_TypeError,
                 "a limit is seconds, a timedelta, text such as '200ms', or None; not %R", value);
    return 0;
  }
  PyObject *seconds = PyObject_CallMethod(value, "total_seconds", NULL);
  const int read = seconds != NULL && read_seconds(seconds, out);
  Py_XDECREF(seconds);
  return read;
}

int read_name(PyObject *value, void *name) {
  const char *text = "";
  if (value != Py_None && !PyArg_Parse(value, "s;a name must be a str or None", &text)) {
    return 0;
  }
  (void)snprintf(name, sizeof(Name), "%s", text);
  return 1;
}

PyObject *seconds_of(curfew_duration duration) {
  return duration == CURFEW_FOREVER ? none() : PyFloat_FromDouble((double)duration / 1e9);
}

void free_instance(PyObject *self) {
  PyTypeObject *type = Py_TYPE(self);
  PyObject_Free(self);
  Py_DECREF(type);
}
