/* Child processes, under the calling thread's block, which must be a cooperative one.
 *
 * Both return (stopped, return code or None, stdout, stderr, reply), once the command has ended or
 * its tree is gone. */
#pragma once

#include "values.h"

/* run_program(argv, env, directory, (stdin, stdout, stderr), input, grace). Strings are bytes, and
 * a stream is an fd or one of subprocess's constants, or INHERIT. */
PyObject *run_program(PyObject *module, PyObject *args);
/* run_function(function, grace). The child calls function(reply_fd). */
PyObject *run_function(PyObject *module, PyObject *args);

enum { STREAM_PIPE = -1, STREAM_STDOUT = -2, STREAM_DEVNULL = -3, STREAM_INHERIT = -4 };
