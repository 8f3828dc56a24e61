#include "caller.h"

/* inspect's CO_GENERATOR, CO_COROUTINE, CO_ITERABLE_COROUTINE and CO_ASYNC_GENERATOR. */
enum { CAN_BE_SUSPENDED = 0x20 | 0x80 | 0x100 | 0x200 };

/* Whether the caller is a plain function, and so can't hold the block open across an await. */
static int is_called_plainly(PyFrameObject *frame) {
  static PyObject *last_plain;
  static PyObject *flags_name;
  static PyObject *name_name;
  if (name_name == NULL) {
    flags_name = PyUnicode_InternFromString("co_flags");
    name_name = flags_name != NULL ? PyUnicode_InternFromString("co_name") : NULL;
  }
  PyObject *code = (PyObject *)PyFrame_GetCode(frame);
  if (last_plain != NULL && code == last_plain) {
    Py_DECREF(code);
    return 1;
  }
  PyObject *flags = name_name != NULL ? PyObject_GetAttr(code, flags_name) : NULL;
  PyObject *name = flags != NULL ? PyObject_GetAttr(code, name_name) : NULL;
  const int plain = name == NULL ? -1
                                 : (PyLong_AsLong(flags) & CAN_BE_SUSPENDED) == 0 &&
                                       PyUnicode_CompareWithASCIIString(name, "enter_context") &&
                                       PyUnicode_CompareWithASCIIString(name, "__enter__");
  Py_XDECREF(name);
  Py_XDECREF(flags);
  PyObject *unwanted = plain > 0 ? last_plain : code;
  last_plain = plain > 0 ? code : last_plain;
  Py_XDECREF(unwanted);
  return plain;
}

bool caller_may_enter(bool *indirect) {
  PyFrameObject *frame = PyEval_GetFrame();
  const int plain = frame != NULL ? is_called_plainly(frame) : 1;
  *indirect = plain == 0;
  if (plain != 0) {
    return plain > 0;
  }
  PyObject *result = PyObject_CallFunctionObjArgs(helper(HELPER_REFUSE_COROUTINE), frame, NULL);
  Py_XDECREF(result);
  return result != NULL;
}
