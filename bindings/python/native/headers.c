#include "headers.h"

#include "token.h"

/* To curfew_admit, zero means no limit. */
static curfew_duration as_budget(curfew_duration limit) {
  if (limit == CURFEW_FOREVER) {
    return 0;
  }
  return limit > 0 ? limit : 1;
}

static bool read_fields(PyObject *pairs, curfew_field *fields) {
  for (Py_ssize_t index = 0; index < PyList_Size(pairs); ++index) {
    curfew_field *field = &fields[index];
    Py_ssize_t name_size = 0;
    Py_ssize_t value_size = 0;
    if (!PyArg_ParseTuple(PyList_GetItem(pairs, index), "y#y#", &field->name, &name_size,
                          &field->value, &value_size)) {
      return false;
    }
    field->name_len = (size_t)name_size;
    field->value_len = (size_t)value_size;
  }
  return true;
}

PyObject *admit(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *pairs = NULL;
  curfew_duration usual = 0;
  curfew_duration most = 0;
  if (!PyArg_ParseTuple(args, "O!O&O&", &PyList_Type, &pairs, read_limit, &usual, read_limit,
                        &most)) {
    return NULL;
  }
  const size_t count = (size_t)PyList_Size(pairs);
  curfew_field *fields = PyMem_Calloc(count, sizeof *fields);
  if (fields == NULL) {
    return PyErr_NoMemory();
  }
  PyObject *token = NULL;
  if (read_fields(pairs, fields)) {
    const curfew_admit_opts *options = CURFEW_OPTS(
        curfew_admit_opts, .default_budget = as_budget(usual), .max_budget = as_budget(most));
    curfew_admission admission = {.size = sizeof admission};
    curfew_trail trail = {.size = sizeof trail};
    const int error = curfew_admit(fields, count, options, &admission, &trail);
    const bool decided = error == 0 || error == -ETIMEDOUT;
    token = wrap_token(decided ? curfew_token_new_at(admission.deadline, NULL) : error, &trail);
  }
  PyMem_Free(fields);
  return token;
}

PyObject *format_header(PyObject *Py_UNUSED(module), PyObject *args) {
  const char *name = NULL;
  if (!PyArg_ParseTuple(args, "s:to_headers", &name)) {
    return NULL;
  }
  const curfew_header kind = curfew_header_kind(name, strlen(name));
  if (kind == CURFEW_HEADER_NONE) {
    return PyErr_Format(PyExc_ValueError, "'%s' isn't a deadline header: use one such as %s or %s",
                        name, curfew_header_name(CURFEW_HEADER_TIMEX),
                        curfew_header_name(CURFEW_HEADER_GRPC));
  }
  const curfew_trail *trail = current_trail();
  char value[CURFEW_HEADER_VALUE_MAX];
  const int size =
      curfew_header_format(kind, curfew_current_deadline(), trail, value, sizeof value);
  return size < 0 ? fail_with(size) : PyUnicode_FromStringAndSize(value, size);
}
