// Starting another program, which stays on the clock. These may run in the child of a vfork, so
// they allocate only on the stack.
#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/warp/environment.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/strict.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/wait.h"

#include <alloca.h>
#include <cstdarg>
#include <spawn.h>

using namespace curfew::warp;

#if !__GLIBC_PREREQ(2, 34)
extern "C" int execveat(int, const char *, char *const[], char *const[], int) noexcept;
#endif

CURFEW_NEXT(execve);
CURFEW_NEXT(execveat);
CURFEW_NEXT(execvpe);
CURFEW_NEXT(fexecve);
CURFEW_NEXT(posix_spawn);
CURFEW_NEXT(posix_spawnp);

namespace {

// `next` takes the environment as its last argument.
template <class Next, class... Args> int start_with(char *const *given, Next next, Args... args) {
  if (!active()) {
    return next(args..., given);
  }
  share_timerfds();
  const size_t size = room_to_complete(given);
  void *room = alloca(size + 1);
  return next(args..., size == 0 ? given : complete_environment(given, room));
}

template <class Next, class... Args>
int spawn(Program program, char *const *given, Next next, Args... args) {
  return active() && is_refused(program, given) ? EACCES : start_with(given, next, args...);
}

template <class Next, class... Args>
int replace(Program program, char *const *given, Next next, Args... args) {
  if (active() && is_refused(program, given)) {
    return to_libc(-EACCES);
  }
  hand_alarm_to_kernel();
  const int result = start_with(given, next, args...);
  const curfew::hook::KeepErrno keep;
  adopt_alarm();
  return result;
}

int replace_with(Program program, char *const *argv, char *const *given) {
  return program.is_searched_for ? replace(program, given, next_execvpe, program.name, argv)
                                 : replace(program, given, next_execve, program.name, argv);
}

Program on_path(const char *file) { return {file, true}; }

// For the execl family. The environment follows the arguments if `has_environment` is set.
int replace_with_list(Program program, const char *first, va_list rest, bool has_environment) {
  va_list ahead;
  va_copy(ahead, rest);
  size_t count = 1;
  for (const char *word = first; word != nullptr; word = va_arg(ahead, const char *)) {
    ++count;
  }
  va_end(ahead);
  auto **argv = static_cast<char **>(alloca(count * sizeof(char *)));
  argv[0] = const_cast<char *>(first);
  for (size_t i = 1; i < count; ++i) {
    argv[i] = va_arg(rest, char *);
  }
  return replace_with(program, argv, has_environment ? va_arg(rest, char **) : environ);
}

} // namespace

CURFEW_HOOK int execve(const char *path, char *const argv[], char *const envp[]) noexcept {
  return replace_with({path}, argv, envp);
}

CURFEW_HOOK int execv(const char *path, char *const argv[]) noexcept {
  return replace_with({path}, argv, environ);
}

CURFEW_HOOK int execvpe(const char *file, char *const argv[], char *const envp[]) noexcept {
  return replace_with(on_path(file), argv, envp);
}

CURFEW_HOOK int execvp(const char *file, char *const argv[]) noexcept {
  return replace_with(on_path(file), argv, environ);
}

CURFEW_HOOK int fexecve(int fd, char *const argv[], char *const envp[]) noexcept {
  return replace({"", false, fd}, envp, next_fexecve, fd, argv);
}

CURFEW_HOOK int execveat(int fd, const char *path, char *const argv[], char *const envp[],
                         int flags) noexcept {
  return replace({path, false, fd}, envp,
                 [&](char *const *whole) { return next_execveat(fd, path, argv, whole, flags); });
}

CURFEW_HOOK int execl(const char *path, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list({path}, arg, rest, false);
  va_end(rest);
  return result;
}

CURFEW_HOOK int execle(const char *path, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list({path}, arg, rest, true);
  va_end(rest);
  return result;
}

CURFEW_HOOK int execlp(const char *file, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list(on_path(file), arg, rest, false);
  va_end(rest);
  return result;
}

CURFEW_HOOK int posix_spawn(pid_t *pid, const char *path,
                            const posix_spawn_file_actions_t *file_actions,
                            const posix_spawnattr_t *attrp, char *const argv[],
                            char *const envp[]) {
  return spawn({path}, envp, next_posix_spawn, pid, path, file_actions, attrp, argv);
}

CURFEW_HOOK int posix_spawnp(pid_t *pid, const char *file,
                             const posix_spawn_file_actions_t *file_actions,
                             const posix_spawnattr_t *attrp, char *const argv[],
                             char *const envp[]) {
  return spawn(on_path(file), envp, next_posix_spawnp, pid, file, file_actions, attrp, argv);
}
