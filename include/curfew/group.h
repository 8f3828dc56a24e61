/* Task groups: functions that run side by side on a capped pool of threads.
 *
 * Tasks start in the order in which they were added, each in a scope of its own, on threads that
 * block the host's signals. A forked child must leave its parent's nurseries alone; it inherits the
 * spawners, with no tasks. */
#ifndef CURFEW_GROUP_H
#define CURFEW_GROUP_H

#include <curfew/scope.h>

CURFEW_BEGIN_DECLS

/* The most threads that all nurseries have between them; all spawners have as many again. */
#define CURFEW_GROUP_THREADS 256

/* Returns zero or more for success, and a negative code for failure. -ETIMEDOUT or -ECANCELED in a
 * stopped scope means that it was stopped, which is no failure. */
typedef int (*curfew_task_fn)(void *arg);

/* What a failure does to the other tasks. */
enum {
  CURFEW_ON_ERROR_DEFAULT = 0,        /* CANCEL_ALL for a nursery, COLLECT for curfew_parallel */
  CURFEW_ON_ERROR_CANCEL_ALL = 1,     /* with CURFEW_REASON_SIBLING_FAILED */
  CURFEW_ON_ERROR_CANCEL_PENDING = 2, /* those that have started carry on; no more start */
  CURFEW_ON_ERROR_COLLECT = 3         /* nothing */
};

typedef struct {
  size_t size;
  const char *name;    /* of the tasks' scopes */
  curfew_token parent; /* a token to obey, beside the caller's scope */
  uint32_t limit;      /* the most tasks that run at once; by default, as many as have a thread */
  int32_t on_error;    /* CURFEW_ON_ERROR_... */
} curfew_group_opts;

typedef struct {
  size_t size;
  uint64_t succeeded;
  uint64_t failed;
  uint64_t stopped; /* by a cancel or a deadline, while running */
  uint64_t dropped; /* never started */
  uint64_t running;
  uint64_t queued;
  int64_t first_failed; /* the place of the first task to fail, from 0 in order of adding; or -1 */
  int32_t first_error;  /* its code, or 0 */
  int32_t reason;       /* the CURFEW_REASON_... for which a task was first stopped or dropped */
} curfew_group_report;

/* A nursery's tasks obey the scope that it was opened in, and have all ended when it closes. */
typedef struct curfew_nursery curfew_nursery;

/* `opts` may be NULL. Returns 0, -ESTALE for a parent that has ended, or -ENOMEM. */
CURFEW_API int curfew_nursery_open(const curfew_group_opts *opts, curfew_nursery **out);

/* Adds a task, without waiting. Any thread may, until the nursery begins to close, and its own
 * tasks may after that too. `result` may be NULL; otherwise by the time of closing it has what the
 * task returned, or why it never started.
 *
 * Returns 0. If the nursery has been stopped, or no thread can be had, the task is dropped and this
 * returns -ECANCELED, -ETIMEDOUT, -ENOMEM or -EAGAIN. */
CURFEW_API int curfew_nursery_start(curfew_nursery *nursery, curfew_task_fn fn, void *arg,
                                    int *result);

/* The token that the tasks obey, which ends with the nursery. To leave early, cancel it with
 * CURFEW_REASON_NURSERY_EXITED and then close. */
CURFEW_API curfew_token curfew_nursery_token(const curfew_nursery *nursery);

/* Waits for every task, whatever the caller's scope says, and frees the nursery. If the pool is
 * full, the caller runs tasks itself, so nurseries can nest to any depth. `report` may be NULL.
 *
 * Returns the first failure's code; otherwise why a task was first stopped or dropped; otherwise 0.
 * It stays open, with `report` untouched, after -EINVAL for a bad report size, and after -EDEADLK
 * in one of its own tasks or in a timer callback. */
CURFEW_API int curfew_nursery_close(curfew_nursery *nursery, curfew_group_report *report);

typedef struct {
  curfew_task_fn fn;
  void *arg;
} curfew_task;

/* Runs the tasks in a nursery. results[i] gets what tasks[i] returned, or why it never started.
 * `opts`, `results` and `report` may be NULL. Returns what opening or closing the nursery did. */
CURFEW_API int curfew_parallel(const curfew_task *tasks, size_t count,
                               const curfew_group_opts *opts, int *results,
                               curfew_group_report *report);

/* A spawner's tasks obey no caller's scope, and nobody waits for them. When the process exits they
 * are cancelled with CURFEW_REASON_NURSERY_EXITED, and get 100 ms to end.
 *
 * Wherever one is taken, NULL means the process's own, which has the default options. */
typedef struct curfew_spawner curfew_spawner;

typedef struct {
  size_t size;
  const char *name;    /* of the tasks' scopes */
  curfew_token parent; /* cancelling it stops the tasks, and drops all later ones */
  uint32_t limit;      /* the most tasks that run at once: 64 by default */
  uint32_t queue;      /* the most that wait their turn: 65,536 by default */
} curfew_spawner_opts;

/* `opts` may be NULL. Returns 0, -ESTALE for a parent that has ended, or -ENOMEM. */
CURFEW_API int curfew_spawner_new(const curfew_spawner_opts *opts, curfew_spawner **out);

/* Adds a task, without waiting. Unless it is NULL, `release` gets `arg` exactly once, after the
 * task has ended or been dropped, whatever this returns.
 *
 * Returns 0, or why the task was dropped at once: -EAGAIN (the queue is full, or no thread can be
 * had), -ECANCELED, -ETIMEDOUT or -ENOMEM. That is counted too, so it can be ignored. */
CURFEW_API int curfew_spawn(curfew_spawner *spawner, curfew_task_fn fn, void *arg,
                            void (*release)(void *arg));

/* Gets the counts so far. Returns 0 or -ENOMEM. */
CURFEW_API int curfew_spawner_count(curfew_spawner *spawner, curfew_group_report *out);

/* Gives the spawner up. Its tasks carry on, queued ones too. With NULL it does nothing. */
CURFEW_API void curfew_spawner_free(curfew_spawner *spawner);

CURFEW_END_DECLS

#endif
