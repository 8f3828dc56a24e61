/* Each thread's open blocks. The GIL guards all that isn't atomic. */
#pragma once

#include "values.h"

#include <stdatomic.h>

/* What a block asks for. It lives in the Python object that is entered. */
typedef struct {
  curfew_duration limit;
  curfew_token parent;
  const curfew_trail *trail; /* of the request that `parent` came from, or NULL */
  Name name;
  bool shield;
  bool cooperative;
} Terms;

typedef struct Thread Thread;

/* One entry into a block. */
typedef struct Scope {
  struct Scope *outer;
  Thread *thread;
  PyObject *block; /* which owns `terms` */
  const Terms *terms;
  curfew_deadline deadline; /* for opening it again, which the outermost never is */
  curfew_token handle;
  PyObject *handled_before; /* the exception that was being handled on entry, or NULL */
  PyObject *stop;           /* the first Stopped that was raised in it, or NULL */
  bool indirect;            /* a generator or a wrapper entered it, so it may be left out of turn */
  unsigned looks;           /* for a place to raise Stopped, since it was last raised */
  bool abandoned;           /* another thread has left its block */

  /* For the reminders, which have no GIL. */
  pid_t thread_id;
  bool takes_signal;
  atomic_bool exposed;        /* it is innermost, and may be stopped at any bytecode */
  _Atomic int64_t stopped_at; /* when its stop was noticed */
  _Atomic int64_t raised_at;  /* when Stopped was last raised in it, or 0 */
  _Atomic curfew_timer timer; /* the next reminder, or 0 */
} Scope;

struct Thread {
  Thread *next;
  PyThreadState *state;
  unsigned long ident;
  pid_t id;
  int64_t processor_time; /* at the last look for a place to raise Stopped */
  Scope *top;
  bool takes_signal; /* it is the main thread, and has the Python signal handler */
  bool injected;     /* an asynchronous Stopped may be waiting for it */
  bool busy;         /* it is running Python code for this module, and must be left alone */
};

extern Thread *all_threads;
/* The thread with this threading.get_ident(), or NULL. */
Thread *find_thread(unsigned long ident);

/* The calling thread's innermost scope, or NULL. It isn't kept across a call into Python. */
Scope *innermost_scope(void);
/* The same, but it may be an abandoned one, and no code is run to drop that. */
Scope *own_top(void);

/* The trail of the request that the calling thread is serving, or NULL. */
const curfew_trail *current_trail(void);

/* __enter__ and __exit__. Being C, neither can be cut in two by an exception. */
PyObject *enter_block(PyObject *block, const Terms *terms);
PyObject *exit_block(PyObject *block, PyObject *const *arguments, Py_ssize_t count);

/* As with alarm(), a forked child starts with no limits. */
void drop_scopes_after_fork(void);
