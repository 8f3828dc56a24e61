#include "stress/injector.h"

#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_int countdown;
static atomic_int chosen_error;
static _Atomic pid_t process;
static const char *_Atomic failed;
static atomic_long live;
static atomic_bool no_threads;

void fail_nth_call(int nth, int error) {
  process = getpid();
  chosen_error = error;
  countdown = nth;
}

void stop_failing(void) { countdown = 0; }
void refuse_threads(bool refuse) { no_threads = refuse; }
const char *failed_call(void) { return failed; }
long live_allocations(void) { return live; }

static bool fails(const char *name) {
  if (countdown <= 0 || getpid() != process || --countdown != 0) {
    return false;
  }
  failed = name;
  errno = chosen_error;
  return true;
}

static void *counted(void *block) {
  live += block != NULL;
  return block;
}

/* Defines the wrapper of a function that fails by returning `failure`. */
#define WRAP(type, name, parameters, call, failure)                                                \
  type __real_##name parameters;                                                                   \
  type __wrap_##name parameters { return fails(#name) ? (failure) : (call); }

/* clang-format off */
WRAP(void *, malloc, (size_t size), counted(__real_malloc(size)), NULL)
WRAP(void *, calloc, (size_t count, size_t size), counted(__real_calloc(count, size)), NULL)
WRAP(void *, aligned_alloc, (size_t to, size_t size), counted(__real_aligned_alloc(to, size)), NULL)
WRAP(char *, strdup, (const char *text), counted(__real_strdup(text)), NULL)
WRAP(void *, realloc, (void *old, size_t size),
     old == NULL ? counted(__real_realloc(old, size)) : __real_realloc(old, size), NULL)
WRAP(void *, mmap, (void *at, size_t size, int mode, int flags, int fd, off_t offset),
     __real_mmap(at, size, mode, flags, fd, offset), MAP_FAILED)
WRAP(pid_t, fork, (void), __real_fork(), -1)
WRAP(int, pthread_create, (pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *arg),
     no_threads ? EAGAIN : __real_pthread_create(thread, how, run, arg), EAGAIN)
WRAP(int, pthread_key_create, (pthread_key_t *key, void (*end)(void *)),
     __real_pthread_key_create(key, end), EAGAIN)
WRAP(int, pthread_setspecific, (pthread_key_t key, const void *value),
     __real_pthread_setspecific(key, value), ENOMEM)
#ifdef WITH_RINGS
WRAP(int, io_uring_queue_init, (unsigned size, void *ring, unsigned flags),
     __real_io_uring_queue_init(size, ring, flags), -errno)
WRAP(int, io_uring_register_ring_fd, (void *ring), __real_io_uring_register_ring_fd(ring), -errno)
WRAP(int, io_uring_submit_and_get_events, (void *ring),
     __real_io_uring_submit_and_get_events(ring), -errno)
#endif
/* clang-format on */

void __real_free(void *block);
void __wrap_free(void *block) {
  live -= block != NULL;
  __real_free(block);
}

long __real_syscall(long number, ...);
long __wrap_syscall(long number, ...) {
  long arg[6];
  va_list list;
  va_start(list, number);
  for (int i = 0; i < 6; i++) {
    arg[i] = va_arg(list, long);
  }
  va_end(list);
  const bool certain = number == SYS_close || number == SYS_gettid || number == SYS_getpid ||
                       number == SYS_timer_settime || number == SYS_timer_delete ||
                       (number == SYS_futex && (arg[1] & FUTEX_CMD_MASK) == FUTEX_WAKE) ||
                       (number == SYS_write && arg[2] == sizeof(long));
  static char name[32];
  if (!certain && fails(name)) {
    snprintf(name, sizeof name, "system call %ld", number);
    errno = chosen_error;
    return -1;
  }
  return __real_syscall(number, arg[0], arg[1], arg[2], arg[3], arg[4], arg[5]);
}
