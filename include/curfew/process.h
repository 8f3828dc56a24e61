/* Child processes that obey the calling thread's scope, together with all that they start.
 *
 * The "command" is the process that you start, and the "tree" is it and every descendant, whatever
 * group or session they move to. When the scope stops, the tree gets a signal, then a grace period,
 * then SIGKILL. The tree is also killed if this process ends or calls exec first.
 *
 * The command's parent is a small keeper process, so this process needs no SIGCHLD handler, and its
 * own wait calls can't take the command's status. It gets a SIGCHLD when the keeper ends, as for
 * any child. docs/library/processes.md has the details. */
#ifndef CURFEW_PROCESS_H
#define CURFEW_PROCESS_H

#include <curfew/scope.h>

CURFEW_BEGIN_DECLS

#define CURFEW_PROCESS_DEFAULT_GRACE CURFEW_MS(500)
#define CURFEW_PROCESS_DEFAULT_CAP (CURFEW_CAST_(size_t, 8) << 20)

/* Where a standard stream of the command leads. */
enum {
  CURFEW_STDIO_INHERIT = 0,
  CURFEW_STDIO_NULL = 1,    /* /dev/null */
  CURFEW_STDIO_FD = 2,      /* a copy of `fd`, which stays yours */
  CURFEW_STDIO_CAPTURE = 3, /* into the result; not for `in` */
  CURFEW_STDIO_MERGE = 4    /* wherever `out` leads; only for `err` */
};

typedef struct {
  int32_t mode; /* CURFEW_STDIO_... */
  int32_t fd;   /* zero unless the mode is CURFEW_STDIO_FD */
} curfew_stdio;

/* For curfew_process_opts.flags. */
enum {
  /* Ends what a command leaves behind when it ends in time. By default that is left alone. */
  CURFEW_PROCESS_REAP = 1,
  /* Puts the command in a process group of its own, out of reach of the terminal's Ctrl-C. */
  CURFEW_PROCESS_NEW_GROUP = 2,
  /* Doesn't add CURFEW_DEADLINE or TRACEPARENT to the environment. */
  CURFEW_PROCESS_EXACT_ENV = 4,
  /* Looks at the tree up to 100 times a second, so that the result's `peak_memory` counts all the
   * processes that ran at once. */
  CURFEW_PROCESS_WATCH_MEMORY = 8
};

/* Nothing that these point to is used after the call that takes them has returned. */
typedef struct {
  size_t size;
  const char *name;       /* for telemetry; the program's file name by default */
  const char *const *env; /* NAME=value strings, then NULL; this process's by default */
  const char *directory;  /* where it runs; a relative program name is found from there */
  curfew_stdio in;
  curfew_stdio out;
  curfew_stdio err;
  /* If not NULL, the command reads these bytes and then end of file. Leave `in` zero. */
  const void *input;
  size_t input_length;
  /* The most bytes kept of each captured stream and of a function's reply: 8 MiB by default. The
   * rest is read and counted, so the command never blocks on it. */
  size_t cap;
  curfew_duration grace; /* from the signal to SIGKILL: 500 ms by default, none if negative */
  /* What the tree gets first: SIGTERM by default. If you name one, the command starts with it
   * neither ignored nor blocked. */
  int32_t signal;
  uint32_t flags; /* CURFEW_PROCESS_REAP, ... */
} curfew_process_opts;

/* How the command itself ended. */
enum {
  CURFEW_PROCESS_NOT_STARTED = 0,
  CURFEW_PROCESS_EXITED = 1,
  CURFEW_PROCESS_SIGNALLED = 2,
  CURFEW_PROCESS_STATUS_LOST = 3 /* the keeper was killed, or the command outlived SIGKILL */
};

/* For curfew_process_result.flags. */
enum {
  CURFEW_PROCESS_KILL_NEEDED = 1, /* some of the tree was still there after the grace period */
  /* Some of the tree may be alive: it outlived SIGKILL, as a process of another user or one stuck
   * in the kernel does, or the keeper was killed. */
  CURFEW_PROCESS_SURVIVORS = 2,
  CURFEW_PROCESS_CORE_DUMPED = 4,
  CURFEW_PROCESS_TRUNCATED = 8 /* `total` exceeds `length` in `out`, `err` or `reply` */
};

typedef struct {
  char *data;     /* from malloc, with a NUL after the last byte; NULL if it wasn't captured */
  size_t length;  /* the first bytes, up to the cap */
  uint64_t total; /* how many were written */
} curfew_process_bytes;

/* Filled in whatever the call returns, except for -EINVAL or -E2BIG over its `size`, and as noted
 * at the calls that take a handle. Pass it to curfew_process_result_free afterwards. */
typedef struct {
  size_t size;
  int32_t pid;
  int32_t status;     /* CURFEW_PROCESS_EXITED, ... */
  int32_t exit_code;  /* -1 unless it exited */
  int32_t signal;     /* the one that ended it, or 0 */
  int32_t reason;     /* the CURFEW_REASON_... for which it was stopped, or CURFEW_REASON_NONE */
  uint32_t flags;     /* CURFEW_PROCESS_KILL_NEEDED, ... */
  uint32_t signalled; /* how many processes got the first signal */
  uint32_t killed;    /* how many got SIGKILL */
  curfew_duration elapsed;
  const char *failed_call; /* static: what kept it from starting ("exec", "chdir"...), or NULL */
  curfew_process_bytes out;
  curfew_process_bytes err;
  curfew_process_bytes reply;
  curfew_duration user_time;   /* processor time of the whole tree, orphans included */
  curfew_duration system_time; /* likewise */
  /* Resident bytes: those of the largest process at its peak, or with CURFEW_PROCESS_WATCH_MEMORY
   * those of the whole tree, with shared pages counted once. */
  uint64_t peak_memory;
} curfew_process_result;

/* Frees the result's bytes and sets their pointers to NULL. To keep some, take the pointer and put
 * NULL in its place first. `result` may be NULL. */
CURFEW_API void curfew_process_result_free(curfew_process_result *result);

/* Runs a program and waits for it. `argv` ends with NULL, and argv[0] is looked up in this
 * process's PATH as execvp does. The command has the calling thread's signal mask, the ignored
 * signals, and every fd that isn't close-on-exec. If output is captured, the scope's idle limit
 * applies to it. `opts` and `result` may be NULL.
 *
 * Returns 0 if the command ended by itself, with any exit code or signal. Returns -ETIMEDOUT or
 * -ECANCELED once the tree is gone; in a scope that has stopped already, nothing is started. Other
 * errors: -ECHILD (the status was lost), -ENOMEM (input or output was lost), or what kept it from
 * starting (-ENOENT, -EACCES, -EAGAIN, -EMFILE...). */
CURFEW_API int curfew_process_run(const char *const *argv, const curfew_process_opts *opts,
                                  curfew_process_result *result);

/* Runs in a forked child. What it writes to `reply_fd` comes back as the result's `reply`. It
 * returns the exit code; a value outside 0 to 255 gives 255. */
typedef int (*curfew_process_fn)(void *arg, int reply_fd);

/* As curfew_process_run, for a function. The child is a copy of this process with only the calling
 * thread, so a lock that another thread held stays locked there. It has the caller's scopes, no
 * signal handlers, and runs no exit handlers.
 *
 * Also returns -EMSGSIZE if the reply was longer than the cap. */
CURFEW_API int curfew_process_call(curfew_process_fn fn, void *arg, const curfew_process_opts *opts,
                                   curfew_process_result *result);

/* A handle to a running tree. It belongs to no thread, and is stale in a forked child. */
typedef int64_t curfew_process;

/* The first halves of curfew_process_run and curfew_process_call. The caller's scope gives the
 * child its CURFEW_DEADLINE, but a limit is enforced only while a thread waits. Nor do input and
 * captured output move between calls.
 *
 * Return a handle, -ETIMEDOUT, -ECANCELED, or what kept the command from starting. */
CURFEW_API curfew_process curfew_process_start(const char *const *argv,
                                               const curfew_process_opts *opts);
CURFEW_API curfew_process curfew_process_start_call(curfew_process_fn fn, void *arg,
                                                    const curfew_process_opts *opts);

/* The second half: waits under the calling thread's scope, and ends the tree if that stops.
 *
 * Ends the handle and returns what curfew_process_run does. These errors leave the handle and
 * `result` as they were: -ESTALE, -EINVAL, and -EBUSY (another thread is waiting). */
CURFEW_API int curfew_process_wait(curfew_process process, curfew_process_result *result);

/* As curfew_process_wait, but while the command runs it only moves input and output along, and
 * returns -EAGAIN. It blocks only to end what is left behind, under CURFEW_PROCESS_REAP. */
CURFEW_API int curfew_process_try_wait(curfew_process process, curfew_process_result *result);

/* As curfew_process_wait, but ends the whole tree now: the signal, the grace period, SIGKILL.
 * Returns -ECANCELED if the command was still running. */
CURFEW_API int curfew_process_stop(curfew_process process, curfew_process_result *result);

/* For curfew_process_signal: to the whole tree, not just the command. */
enum { CURFEW_SIGNAL_TREE = 1 };

/* Has a signal sent, without waiting for it to arrive. Another thread may be waiting meanwhile.
 * A process that has ended is never signalled, so a reused pid is safe.
 *
 * Returns 0, -ESRCH if it is known that nothing is left to signal, -EAGAIN if hundreds of signals
 * are still on their way, -ENOMEM, or -ESTALE. */
CURFEW_API int curfew_process_signal(curfew_process process, int signal, uint32_t flags);

/* Returns an fd for an event loop. It is readable when curfew_process_try_wait has work: the
 * command has ended, or input or captured output can move. It is closed when the handle ends, so
 * neither read nor close it. Fails with -ESTALE. */
CURFEW_API int curfew_process_fd(curfew_process process);

/* Returns the command's pid, for display, or -ESTALE. */
CURFEW_API int curfew_process_pid(curfew_process process);

/* Gets the deadline that this process's parent left in CURFEW_DEADLINE, or never if there is none
 * or the run that set it has ended. Setuid programs ignore the variable. Returns 0, or -EINVAL if
 * it can't be read. */
CURFEW_API int curfew_inherited_deadline(curfew_deadline *out);

/* Opens a scope with that deadline. Returns what curfew_enter does, or -EINVAL as above. */
CURFEW_API curfew_token curfew_enter_inherited(const curfew_scope_opts *opts);

CURFEW_END_DECLS

#endif
