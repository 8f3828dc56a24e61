// Starting another program, which stays on the clock. These may run in the child of a vfork, so
// they allocate only on the stack.
#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/warp/environment.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/timerfd.h"

#include <alloca.h>
#include <cstdarg>
#include <spawn.h>

using namespace curfew::warp;

CURFEW_NEXT(execve);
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

template <class Next, class File>
int replace_with(Next next, File file, char *const *argv, char *const *given) {
  hand_alarm_to_kernel();
  const int result = start_with(given, next, file, argv);
  const curfew::hook::KeepErrno keep;
  adopt_alarm();
  return result;
}

// For the execl family. The environment follows the arguments if `has_environment` is set.
template <class Next>
int replace_with_list(Next next, const char *file, const char *first, va_list rest,
                      bool has_environment) {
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
  return replace_with(next, file, argv, has_environment ? va_arg(rest, char **) : environ);
}

} // namespace

CURFEW_HOOK int execve(const char *path, char *const argv[], char *const envp[]) noexcept {
  return replace_with(next_execve, path, argv, envp);
}

CURFEW_HOOK int execv(const char *path, char *const argv[]) noexcept {
  return replace_with(next_execve, path, argv, environ);
}

CURFEW_HOOK int execvpe(const char *file, char *const argv[], char *const envp[]) noexcept {
  return replace_with(next_execvpe, file, argv, envp);
}

CURFEW_HOOK int execvp(const char *file, char *const argv[]) noexcept {
  return replace_with(next_execvpe, file, argv, environ);
}

CURFEW_HOOK int fexecve(int fd, char *const argv[], char *const envp[]) noexcept {
  return replace_with(next_fexecve, fd, argv, envp);
}

CURFEW_HOOK int execl(const char *path, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list(next_execve, path, arg, rest, false);
  va_end(rest);
  return result;
}

CURFEW_HOOK int execle(const char *path, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list(next_execve, path, arg, rest, true);
  va_end(rest);
  return result;
}

CURFEW_HOOK int execlp(const char *file, const char *arg, ...) noexcept {
  va_list rest;
  va_start(rest, arg);
  const int result = replace_with_list(next_execvpe, file, arg, rest, false);
  va_end(rest);
  return result;
}

CURFEW_HOOK int posix_spawn(pid_t *pid, const char *path,
                            const posix_spawn_file_actions_t *file_actions,
                            const posix_spawnattr_t *attrp, char *const argv[],
                            char *const envp[]) {
  return start_with(envp, next_posix_spawn, pid, path, file_actions, attrp, argv);
}

CURFEW_HOOK int posix_spawnp(pid_t *pid, const char *file,
                             const posix_spawn_file_actions_t *file_actions,
                             const posix_spawnattr_t *attrp, char *const argv[],
                             char *const envp[]) {
  return start_with(envp, next_posix_spawnp, pid, file, file_actions, attrp, argv);
}
