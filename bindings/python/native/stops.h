/* When and how Stopped is raised in a thread. All of this needs the GIL.
 *
 * There are three ways. A blocked call raises it in place of its OSError (os_error.h). The main
 * thread raises it from a Python signal handler. For any other, the GIL thread (gil_thread.h) makes
 * it the thread's asynchronous exception, which the thread takes back whenever it enters or leaves
 * a block. So none outlives the block that it was meant for. */
#pragma once

#include "scopes.h"

/* Once Stopped has been raised, the thread is left alone for at least this long. */
#define QUIET_AFTER_RAISING CURFEW_MS(50)
/* A main thread that hasn't answered its signal by then is the GIL thread's too. */
#define SIGNAL_OVERDUE CURFEW_MS(100)

extern PyObject *stopped_type;
PyObject *make_stopped_type(void);

bool has_stopped(const Scope *scope);

/* A new reference to the exception that the calling thread is handling, or NULL. */
PyObject *handled_exception(void);

/* Records that the scope's work has been told. `stop` may be NULL. */
void note_stop(Scope *scope, PyObject *stop);

/* For the calling thread. Each returns -1 if it has raised, and otherwise 0. */
int raise_if_stopped(void);
int raise_if_due(void);
int raise_for_errno(long number);
int raise_for_signal(PyObject *frame);

/* Takes back the calling thread's asynchronous Stopped, if there is one. It may run Python code. */
void withdraw_stop(Thread *thread);

/* For the GIL thread: gives an asynchronous Stopped to each thread that is due one. */
void inject_stops(void);
