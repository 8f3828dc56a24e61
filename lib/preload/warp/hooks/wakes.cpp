// The quiet waits that have no timeout, and the calls that can end a quiet wait: see notes.h.
#include "preload/hook/next.h"
#include "preload/warp/note_writer.h"

#include <csignal>
#include <grp.h>
#include <pthread.h>
#include <semaphore.h>

using namespace curfew::warp;

CURFEW_NEXT(pause);
CURFEW_NEXT(pthread_cond_wait, "GLIBC_2.3.2");
CURFEW_NEXT(pthread_cond_signal, "GLIBC_2.3.2");
CURFEW_NEXT(pthread_cond_broadcast, "GLIBC_2.3.2");
CURFEW_NEXT(sem_wait);
CURFEW_NEXT(sem_post);

CURFEW_HOOK int pause() { return quietly(nullptr, next_pause); }

CURFEW_HOOK int pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) {
  return quietly(cond, next_pthread_cond_wait, cond, mutex);
}

CURFEW_HOOK int pthread_cond_signal(pthread_cond_t *cond) noexcept {
  return waking(cond, next_pthread_cond_signal, cond);
}

CURFEW_HOOK int pthread_cond_broadcast(pthread_cond_t *cond) noexcept {
  return waking(cond, next_pthread_cond_broadcast, cond);
}

CURFEW_HOOK int sem_wait(sem_t *sem) { return quietly(sem, next_sem_wait, sem); }
CURFEW_HOOK int sem_post(sem_t *sem) noexcept { return waking(sem, next_sem_post, sem); }

// NOLINTBEGIN(bugprone-macro-parentheses)
#define CURFEW_SENDS_SIGNAL(name, parameters, ...)                                                 \
  CURFEW_NEXT(name);                                                                               \
  CURFEW_HOOK int name parameters { return waking(nullptr, next_##name, __VA_ARGS__); }
// NOLINTEND(bugprone-macro-parentheses)

CURFEW_SENDS_SIGNAL(kill, (pid_t pid, int sig) noexcept, pid, sig)
CURFEW_SENDS_SIGNAL(killpg, (pid_t pgrp, int sig) noexcept, pgrp, sig)
CURFEW_SENDS_SIGNAL(tgkill, (pid_t tgid, pid_t tid, int signal), tgid, tid, signal)
CURFEW_SENDS_SIGNAL(sigqueue, (pid_t pid, int sig, const sigval val) noexcept, pid, sig, val)
CURFEW_SENDS_SIGNAL(pthread_sigqueue, (pthread_t threadid, int signo, const sigval value) noexcept,
                    threadid, signo, value)
CURFEW_SENDS_SIGNAL(pthread_cancel, (pthread_t th), th)

// libc has every other thread make the same change, by a signal, and waits until they all have.
CURFEW_SENDS_SIGNAL(setuid, (uid_t uid) noexcept, uid)
CURFEW_SENDS_SIGNAL(setgid, (gid_t gid) noexcept, gid)
CURFEW_SENDS_SIGNAL(seteuid, (uid_t uid) noexcept, uid)
CURFEW_SENDS_SIGNAL(setegid, (gid_t gid) noexcept, gid)
CURFEW_SENDS_SIGNAL(setreuid, (uid_t ruid, uid_t euid) noexcept, ruid, euid)
CURFEW_SENDS_SIGNAL(setregid, (gid_t rgid, gid_t egid) noexcept, rgid, egid)
CURFEW_SENDS_SIGNAL(setresuid, (uid_t ruid, uid_t euid, uid_t suid) noexcept, ruid, euid, suid)
CURFEW_SENDS_SIGNAL(setresgid, (gid_t rgid, gid_t egid, gid_t sgid) noexcept, rgid, egid, sgid)
CURFEW_SENDS_SIGNAL(setgroups, (size_t n, const gid_t *groups) noexcept, n, groups)
CURFEW_SENDS_SIGNAL(initgroups, (const char *user, gid_t group), user, group)

// glibc 2.34 changed the answer for a thread that has ended, and programs rely on theirs. So each
// version has its hook, which passes the call to the same version.
#if defined(__x86_64__)
#define CURFEW_FIRST_GLIBC "GLIBC_2.2.5"
#else
#define CURFEW_FIRST_GLIBC "GLIBC_2.17"
#endif

namespace first_version {
CURFEW_NEXT(pthread_kill, CURFEW_FIRST_GLIBC);
}
CURFEW_NEXT(pthread_kill);

CURFEW_HOOK int curfew_warp_first_pthread_kill(pthread_t thread, int signal) {
  return waking(nullptr, first_version::next_pthread_kill, thread, signal);
}

CURFEW_HOOK int curfew_warp_pthread_kill(pthread_t thread, int signal) {
  return waking(nullptr, next_pthread_kill, thread, signal);
}

asm(".symver curfew_warp_first_pthread_kill, pthread_kill@" CURFEW_FIRST_GLIBC "\n"
    ".symver curfew_warp_pthread_kill, pthread_kill@@GLIBC_2.34");
