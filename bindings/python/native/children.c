#include "children.h"

#include <poll.h>
#include <signal.h>

enum { LONGEST_POLL_MS = 100 };

static curfew_process_opts options_with(curfew_duration grace) {
  return (curfew_process_opts){
      .size = sizeof(curfew_process_opts), .cap = PY_SSIZE_T_MAX, .grace = grace > 0 ? grace : -1};
}

/* Returns -EAGAIN when a signal has come, which curfew_process_wait wouldn't. */
static int wait_for_end_or_signal(curfew_process child, curfew_process_result *result) {
  struct pollfd ready = {.fd = curfew_process_fd(child), .events = POLLIN};
  for (;;) {
    const int error = curfew_process_try_wait(child, result);
    if (error != -EAGAIN) {
      return error;
    }
    if (curfew_check_blocked("waitpid", curfew_never()) != 0) {
      return curfew_process_wait(child, result);
    }
    /* A signal that comes outside poll is noticed when that times out. */
    if (poll(&ready, 1, LONGEST_POLL_MS) <= 0) {
      return -EAGAIN;
    }
  }
}

static PyObject *bytes_of(const curfew_process_bytes *bytes) {
  return bytes->data ? PyBytes_FromStringAndSize(bytes->data, (Py_ssize_t)bytes->length) : none();
}

static PyObject *describe(int error, const curfew_process_result *result) {
  const bool stopped = error == -ETIMEDOUT || error == -ECANCELED;
  if (error != 0 && !stopped) {
    return fail_with(error);
  }
  const bool exited = result->status == CURFEW_PROCESS_EXITED;
  PyObject *code = exited || result->status == CURFEW_PROCESS_SIGNALLED
                       ? PyLong_FromLong(exited ? result->exit_code : -result->signal)
                       : none();
  return Py_BuildValue("NNNNN", PyBool_FromLong(stopped), code, bytes_of(&result->out),
                       bytes_of(&result->err), bytes_of(&result->reply));
}

static PyObject *finish(curfew_process child) {
  curfew_process_result result = {.size = sizeof result};
  if (child < 0) {
    return describe((int)child, &result);
  }
  int error = -EAGAIN;
  while (error == -EAGAIN && PyErr_CheckSignals() == 0) {
    PyThreadState *state = PyEval_SaveThread();
    error = wait_for_end_or_signal(child, &result);
    PyEval_RestoreThread(state);
  }
  if (error == -EAGAIN) {
    PyThreadState *state = PyEval_SaveThread();
    curfew_process_stop(child, NULL);
    PyEval_RestoreThread(state);
    return NULL;
  }
  PyObject *outcome = describe(error, &result);
  curfew_process_result_free(&result);
  return outcome;
}

static curfew_stdio stdio_of(int stream) {
  switch (stream) {
  case STREAM_PIPE:
    return (curfew_stdio){CURFEW_STDIO_CAPTURE, 0};
  case STREAM_STDOUT:
    return (curfew_stdio){CURFEW_STDIO_MERGE, 0};
  case STREAM_DEVNULL:
    return (curfew_stdio){CURFEW_STDIO_NULL, 0};
  case STREAM_INHERIT:
    return (curfew_stdio){CURFEW_STDIO_INHERIT, 0};
  default:
    return (curfew_stdio){CURFEW_STDIO_FD, stream};
  }
}

/* The strings stay the list's. */
static const char **strings_of(PyObject *list) {
  const Py_ssize_t count = PyList_Size(list);
  const char **strings = count >= 0 ? PyMem_Calloc((size_t)count + 1, sizeof *strings) : NULL;
  if (strings == NULL) {
    return (const char **)(count >= 0 ? PyErr_NoMemory() : NULL);
  }
  for (Py_ssize_t index = 0; index < count; ++index) {
    if (!PyArg_Parse(PyList_GetItem(list, index), "y", &strings[index])) {
      PyMem_Free(strings);
      return NULL;
    }
  }
  return strings;
}

static void ignore(int Py_UNUSED(number)) {}

/* Python ignores these two, and subprocess gives a child their default actions back. An exec does
 * that for a handled signal, and to this process an empty handler is as good as ignoring. */
static curfew_process start_program(const char **argv, const curfew_process_opts *options) {
  enum { COUNT = 2 };
  const int numbers[COUNT] = {SIGPIPE, SIGXFSZ};
  const struct sigaction handled = {.sa_handler = ignore, .sa_flags = SA_RESTART};
  struct sigaction before[COUNT];
  for (int index = 0; index < COUNT; ++index) {
    sigaction(numbers[index], NULL, &before[index]);
    sigaction(numbers[index], before[index].sa_handler == SIG_IGN ? &handled : NULL, NULL);
  }
  const curfew_process child = curfew_process_start(argv, options);
  for (int index = 0; index < COUNT; ++index) {
    sigaction(numbers[index], &before[index], NULL);
  }
  return child;
}

PyObject *run_program(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *words = NULL;
  PyObject *variables = NULL;
  const char *directory = NULL;
  int streams[3];
  const char *input = NULL;
  Py_ssize_t input_size = 0;
  curfew_duration grace = 0;
  if (!PyArg_ParseTuple(args, "OOy(iii)z#O&", &words, &variables, &directory, &streams[0],
                        &streams[1], &streams[2], &input, &input_size, read_limit, &grace)) {
    return NULL;
  }
  const char **argv = strings_of(words);
  const char **env = argv != NULL && variables != Py_None ? strings_of(variables) : NULL;
  curfew_process_opts options = options_with(grace);
  options.env = env;
  options.directory = directory[0] != '\0' ? directory : NULL;
  options.in = stdio_of(streams[0]);
  options.out = stdio_of(streams[1]);
  options.err = stdio_of(streams[2]);
  options.input = input;
  options.input_length = (size_t)input_size;
  PyObject *outcome = PyErr_Occurred() ? NULL : finish(start_program(argv, &options));
  PyMem_Free(env);
  PyMem_Free(argv);
  return outcome;
}

static int call_in_child(void *function, int reply_fd) {
  PyOS_AfterFork_Child();
  if (PyObject_CallFunction(function, "i", reply_fd) == NULL) {
    PyErr_WriteUnraisable(function);
    return 1;
  }
  return 0;
}

/* The GIL is held across the fork, as os.fork holds it. Otherwise the child could wait for ever
 * for a thread that didn't come along. */
PyObject *run_function(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *function = NULL;
  curfew_duration grace = 0;
  if (!PyArg_ParseTuple(args, "OO&", &function, read_limit, &grace)) {
    return NULL;
  }
  const curfew_process_opts options = options_with(grace);
  PyOS_BeforeFork();
  const curfew_process child = curfew_process_start_call(call_in_child, function, &options);
  PyOS_AfterFork_Parent();
  return finish(child);
}
