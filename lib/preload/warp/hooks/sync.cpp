// Timed waits for conditions, locks, semaphores, threads, signals and message queues.
#include "preload/hook/next.h"
#include "preload/warp/calls.h"

#include <array>
#include <bit>
#include <csignal>
#include <mqueue.h>
#include <semaphore.h>
#include <sys/sem.h>
#include <threads.h>

using namespace curfew::warp;

CURFEW_NEXT(pthread_cond_timedwait, "GLIBC_2.3.2");
CURFEW_NEXT(pthread_cond_clockwait);
CURFEW_NEXT(pthread_mutex_timedlock);
CURFEW_NEXT(pthread_mutex_clocklock);
CURFEW_NEXT(pthread_rwlock_timedrdlock);
CURFEW_NEXT(pthread_rwlock_timedwrlock);
CURFEW_NEXT(pthread_rwlock_clockrdlock);
CURFEW_NEXT(pthread_rwlock_clockwrlock);
CURFEW_NEXT(pthread_timedjoin_np);
CURFEW_NEXT(pthread_clockjoin_np);
CURFEW_NEXT(cnd_timedwait);
CURFEW_NEXT(mtx_timedlock);
CURFEW_NEXT(sem_timedwait);
CURFEW_NEXT(sem_clockwait);
CURFEW_NEXT(semtimedop);
CURFEW_NEXT(sigtimedwait);
CURFEW_NEXT(mq_timedsend);
CURFEW_NEXT(mq_timedreceive);

namespace {

// For a function that returns 0 or a positive code, and takes the time as its last argument.
template <class Next, class... Args>
int with_code(clockid_t clock, const timespec *until, int expired, Next next, Args... args) {
  return static_cast<int>(wait_on_clock(
      clock, until, expired, [&](const timespec *real) -> long { return next(args..., real); }));
}

// The same for one that returns -1 and sets errno.
template <class Next, class... Args>
long with_errno(clockid_t clock, const timespec *until, Next next, Args... args) {
  return wait_on_clock(clock, until, -ETIMEDOUT,
                       [&](const timespec *real) { return from_libc(next(args..., real)); });
}

// Gives a function that calls `next` as a quiet wait on `object`.
template <class Next> auto quiet(const void *object, Next next) {
  return [=](auto... args) { return quietly(object, next, args...); };
}

// A condition can't be waited on a second time: a signal sent in between would be lost. So a real
// timeout that comes too soon is reported as a spurious wake-up.
template <class Next, class... Args>
int on_condition(clockid_t clock, const timespec *until, int expired, Next next, Args... args) {
  if (!is_virtual(clock, until)) {
    return next(args..., until);
  }
  Wait wait({clock, *until});
  const int result = next(args..., wait.absolute(clock));
  if (result == expired) {
    wait.await_turn();
  }
  wait.end();
  return result == expired && !wait.is_due() ? 0 : result;
}

// glibc has no function that tells. It keeps the clock in one bit, whose place has moved even
// between updates of one release, so that is found from a condition of our own.
clockid_t clock_of(pthread_cond_t *cond) {
  using Words = std::array<unsigned, sizeof(pthread_cond_t) / sizeof(unsigned)>;
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
  pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
  pthread_cond_t monotonic;
  pthread_cond_init(&monotonic, &attributes);
  const auto bits = std::bit_cast<Words>(monotonic);
  auto *words = reinterpret_cast<unsigned *>(cond);
  for (size_t index = 0; index < bits.size(); ++index) {
    if (bits[index] != 0 && (std::atomic_ref(words[index]).load() & bits[index]) != 0) {
      return CLOCK_MONOTONIC;
    }
  }
  return CLOCK_REALTIME;
}

} // namespace

CURFEW_HOOK int pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
                                       const timespec *abstime) {
  return on_condition(clock_of(cond), abstime, ETIMEDOUT, quiet(cond, next_pthread_cond_timedwait),
                      cond, mutex);
}

CURFEW_HOOK int pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
                                       clockid_t clock_id, const timespec *abstime) {
  return on_condition(clock_id, abstime, ETIMEDOUT, quiet(cond, next_pthread_cond_clockwait), cond,
                      mutex, clock_id);
}

CURFEW_HOOK int cnd_timedwait(cnd_t *cond, mtx_t *mutex, const timespec *time_point) {
  return on_condition(CLOCK_REALTIME, time_point, thrd_timedout, next_cnd_timedwait, cond, mutex);
}

CURFEW_HOOK int mtx_timedlock(mtx_t *mutex, const timespec *time_point) {
  return with_code(CLOCK_REALTIME, time_point, thrd_timedout, next_mtx_timedlock, mutex);
}

CURFEW_HOOK int pthread_mutex_timedlock(pthread_mutex_t *mutex, const timespec *abstime) noexcept {
  return with_code(CLOCK_REALTIME, abstime, ETIMEDOUT, next_pthread_mutex_timedlock, mutex);
}

CURFEW_HOOK int pthread_mutex_clocklock(pthread_mutex_t *mutex, clockid_t clockid,
                                        const timespec *abstime) noexcept {
  return with_code(clockid, abstime, ETIMEDOUT, next_pthread_mutex_clocklock, mutex, clockid);
}

CURFEW_HOOK int pthread_rwlock_timedrdlock(pthread_rwlock_t *rwlock,
                                           const timespec *abstime) noexcept {
  return with_code(CLOCK_REALTIME, abstime, ETIMEDOUT, next_pthread_rwlock_timedrdlock, rwlock);
}

CURFEW_HOOK int pthread_rwlock_timedwrlock(pthread_rwlock_t *rwlock,
                                           const timespec *abstime) noexcept {
  return with_code(CLOCK_REALTIME, abstime, ETIMEDOUT, next_pthread_rwlock_timedwrlock, rwlock);
}

CURFEW_HOOK int pthread_rwlock_clockrdlock(pthread_rwlock_t *rwlock, clockid_t clockid,
                                           const timespec *abstime) noexcept {
  return with_code(clockid, abstime, ETIMEDOUT, next_pthread_rwlock_clockrdlock, rwlock, clockid);
}

CURFEW_HOOK int pthread_rwlock_clockwrlock(pthread_rwlock_t *rwlock, clockid_t clockid,
                                           const timespec *abstime) noexcept {
  return with_code(clockid, abstime, ETIMEDOUT, next_pthread_rwlock_clockwrlock, rwlock, clockid);
}

CURFEW_HOOK int pthread_timedjoin_np(pthread_t th, void **thread_return, const timespec *abstime) {
  return with_code(CLOCK_REALTIME, abstime, ETIMEDOUT, next_pthread_timedjoin_np, th,
                   thread_return);
}

CURFEW_HOOK int pthread_clockjoin_np(pthread_t th, void **thread_return, clockid_t clockid,
                                     const timespec *abstime) {
  return with_code(clockid, abstime, ETIMEDOUT, next_pthread_clockjoin_np, th, thread_return,
                   clockid);
}

CURFEW_HOOK int sem_timedwait(sem_t *sem, const timespec *abstime) {
  return to_libc(with_errno(CLOCK_REALTIME, abstime, quiet(sem, next_sem_timedwait), sem));
}

CURFEW_HOOK int sem_clockwait(sem_t *sem, clockid_t clock, const timespec *abstime) {
  return to_libc(with_errno(clock, abstime, quiet(sem, next_sem_clockwait), sem, clock));
}

CURFEW_HOOK int mq_timedsend(mqd_t mqdes, const char *msg_ptr, size_t msg_len, unsigned msg_prio,
                             const timespec *abs_timeout) {
  return to_libc(with_errno(CLOCK_REALTIME, abs_timeout, next_mq_timedsend, mqdes, msg_ptr, msg_len,
                            msg_prio));
}

CURFEW_HOOK ssize_t mq_timedreceive(mqd_t mqdes, char *msg_ptr, size_t msg_len, unsigned *msg_prio,
                                    const timespec *abs_timeout) {
  return to_libc<ssize_t>(with_errno(CLOCK_REALTIME, abs_timeout, next_mq_timedreceive, mqdes,
                                     msg_ptr, msg_len, msg_prio));
}

CURFEW_HOOK int semtimedop(int semid, sembuf *sops, size_t nsops,
                           const timespec *timeout) noexcept {
  return to_libc(semaphores_for(sops, nsops, timeout, [&](const timespec *real) {
    return from_libc(next_semtimedop(semid, sops, nsops, real));
  }));
}

CURFEW_HOOK int sigtimedwait(const sigset_t *set, siginfo_t *info, const timespec *timeout) {
  return to_libc(wait_for(timeout, -EAGAIN, [&](const timespec *real) {
    return from_libc(next_sigtimedwait(set, info, real));
  }));
}
