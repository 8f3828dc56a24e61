/* Locks and counters whose waits obey the calling thread's scope.
 *
 * A call that can wait returns 0, or -ETIMEDOUT or -ECANCELED having taken nothing; in a stopped
 * scope it fails even if it wouldn't have waited. The _try forms ignore the scope, and return
 * -EAGAIN instead of waiting. Nobody starves.
 *
 * Each _new returns 0 or -ENOMEM. Each _free accepts NULL, and returns 0, or -EBUSY with nothing
 * freed if the object is held or waited on. None is shared between processes. */
#ifndef CURFEW_SYNC_H
#define CURFEW_SYNC_H

#include <curfew/base.h>

CURFEW_BEGIN_DECLS

/* Locking it twice gives -EDEADLK, and unlocking another thread's or fiber's gives -EPERM. */
typedef struct curfew_mutex curfew_mutex;
CURFEW_API int curfew_mutex_new(curfew_mutex **out);
CURFEW_API int curfew_mutex_free(curfew_mutex *mutex);
CURFEW_API int curfew_mutex_lock(curfew_mutex *mutex);
CURFEW_API int curfew_mutex_try_lock(curfew_mutex *mutex);
CURFEW_API int curfew_mutex_unlock(curfew_mutex *mutex);

/* Readers and writers are served in order of arrival, so a reader must not lock it again while
 * holding it. Unlocking in a way that it isn't held gives -EPERM. */
typedef struct curfew_rwlock curfew_rwlock;
CURFEW_API int curfew_rwlock_new(curfew_rwlock **out);
CURFEW_API int curfew_rwlock_free(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_read_lock(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_try_read_lock(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_read_unlock(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_write_lock(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_try_write_lock(curfew_rwlock *lock);
CURFEW_API int curfew_rwlock_write_unlock(curfew_rwlock *lock);

typedef struct curfew_cond curfew_cond;
CURFEW_API int curfew_cond_new(curfew_cond **out);
CURFEW_API int curfew_cond_free(curfew_cond *cond);
/* Unlocks `mutex`, waits, and locks it again whatever the result: that last step isn't bounded by
 * the scope. Returns 0 exactly when it has used up a signal, and -EPERM if `mutex` isn't held. */
CURFEW_API int curfew_cond_wait(curfew_cond *cond, curfew_mutex *mutex);
/* These return how many waiters they woke. */
CURFEW_API int curfew_cond_signal(curfew_cond *cond);
CURFEW_API int curfew_cond_broadcast(curfew_cond *cond);

/* Waiters are served in order of arrival, each with all the permits that it asked for at once.
 * A release that would pass INT64_MAX gives -EOVERFLOW. It can be freed with permits out. */
typedef struct curfew_semaphore curfew_semaphore;
CURFEW_API int curfew_semaphore_new(int64_t permits, curfew_semaphore **out);
CURFEW_API int curfew_semaphore_free(curfew_semaphore *semaphore);
CURFEW_API int curfew_semaphore_acquire(curfew_semaphore *semaphore, int64_t permits);
CURFEW_API int curfew_semaphore_try_acquire(curfew_semaphore *semaphore, int64_t permits);
CURFEW_API int curfew_semaphore_release(curfew_semaphore *semaphore, int64_t permits);

/* A count of unfinished work; waiters wake when it reaches zero. A change that would take it below
 * zero gives -ERANGE, and past INT64_MAX -EOVERFLOW. */
typedef struct curfew_wait_group curfew_wait_group;
CURFEW_API int curfew_wait_group_new(curfew_wait_group **out);
CURFEW_API int curfew_wait_group_free(curfew_wait_group *group);
CURFEW_API int curfew_wait_group_add(curfew_wait_group *group, int64_t change);
CURFEW_API int curfew_wait_group_done(curfew_wait_group *group);
CURFEW_API int curfew_wait_group_wait(curfew_wait_group *group);
CURFEW_API int curfew_wait_group_try_wait(curfew_wait_group *group);

CURFEW_END_DECLS

#endif
