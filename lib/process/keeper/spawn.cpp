#include "process/keeper/spawn.h"

#include "process/keeper/stop.h"

#include <climits>
#include <csignal>
#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

namespace curfew::process::keeper {
namespace {

constexpr int kExitParentGone = 125;
constexpr int kExitNotStarted = 127;

CURFEW_CARRIED void sign(char **env, pid_t self) {
  while (env[1] != nullptr) {
    ++env;
  }
  char *ticks = *env + length_of(*env) - kSignedTicksWidth;
  const int64_t now = read_clock(CLOCK_BOOTTIME) / kNanosecondsPerTick;
  put_digits(ticks, kSignedTicksWidth, static_cast<uint64_t>(now));
  put_digits(ticks - 1 - kSignedPidWidth, kSignedPidWidth, static_cast<uint64_t>(self));
}

// A file that the kernel doesn't know is a shell script. `argv` has a spare place before it.
CURFEW_CARRIED int execute_file(char *file, char **argv, char **env) {
  const int error = call_int(SYS_execve, file, argv, env);
  if (error != -ENOEXEC) {
    return error;
  }
  char *name = argv[0];
  argv[-1] = const_cast<char *>(CURFEW_CARRIED_TEXT("/bin/sh"));
  argv[0] = file;
  const int shells_error = call_int(SYS_execve, argv[-1], argv - 1, env);
  argv[0] = name;
  return shells_error;
}

CURFEW_CARRIED bool means_not_here(int error) {
  return error == -ENOENT || error == -ENOTDIR || error == -ESTALE || error == -ENODEV ||
         error == -ETIMEDOUT;
}

// As execvpe, with the search path given. Returns -errno.
CURFEW_CARRIED int execute(char *name, const char *path, char **argv, char **env) {
  const size_t name_length = length_of(name);
  bool has_slash = false;
  for (size_t index = 0; index < name_length; ++index) {
    has_slash = has_slash || name[index] == '/';
  }
  if (has_slash || name_length == 0) {
    return execute_file(name, argv, env);
  }
  if (name_length > NAME_MAX) {
    return -ENAMETOOLONG;
  }
  CURFEW_UNSET char file[PATH_MAX + NAME_MAX + 2];
  int error = -ENOENT;
  bool denied = false;
  do {
    size_t size = 0;
    for (; *path != ':' && *path != '\0'; ++path) {
      file[size] = *path;
      size += size < PATH_MAX ? 1 : 0;
    }
    if (size == PATH_MAX) {
      continue;
    }
    file[size] = '/';
    size += size != 0 ? 1 : 0; // an empty entry is the working directory
    for (size_t index = 0; index <= name_length; ++index) {
      file[size + index] = name[index];
    }
    error = execute_file(file, argv, env);
    denied = denied || error == -EACCES;
    if (error != -EACCES && !means_not_here(error)) {
      return error;
    }
  } while (*path++ != '\0');
  return denied ? -EACCES : error;
}

} // namespace

// One stream's source may be another's destination, so all are moved out of the way first.
CURFEW_CARRIED int connect_stdio(const Stdio &stdio) {
  CURFEW_UNSET int sources[3];
  for (int stream = 0; stream < 3; ++stream) {
    sources[stream] = stdio.fds[stream];
    if (sources[stream] >= 0 && sources[stream] <= STDERR_FILENO) {
      sources[stream] = call_int(SYS_fcntl, sources[stream], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
      if (sources[stream] < 0) {
        return sources[stream];
      }
    }
  }
  if (stdio.merge_errors) {
    sources[STDERR_FILENO] = STDOUT_FILENO;
  }
  for (int stream = 0; stream < 3; ++stream) {
    const int result = sources[stream] >= 0 ? call_int(SYS_dup3, sources[stream], stream) : 0;
    if (result < 0) {
      return result;
    }
  }
  return 0;
}

CURFEW_CARRIED Spawner::Spawner(const Plan &plan, char **env)
    : plan_(plan), self_(call_int(SYS_getpid)),
      host_ignores_sigchld_(set_ignored(SIGCHLD, false, plan.tells_of_stops ? 0 : SA_NOCLDSTOP)),
      adopts_orphans_(call(SYS_prctl, PR_SET_CHILD_SUBREAPER, 1) == 0), pid_(plan.command) {
  clear(&failure_, sizeof failure_);
  // From now on an outer keeper stays out, and so can't meet a command that is half made.
  call(SYS_prctl, PR_GET_NAME, &hosts_name_);
  host_ignores_mark_ = show_as_keeper();
  // This comes whenever our parent thread ends, so it is only a hint to look at our parent.
  call(SYS_prctl, PR_SET_PDEATHSIG, SIGCHLD);
  if (plan.signs_deadline) {
    sign(env, self_);
  }
}

CURFEW_CARRIED bool Spawner::begin() {
  CURFEW_UNSET int ends[2];
  if (const int error = call_int(SYS_pipe2, &ends, O_CLOEXEC)) {
    fail(Step::kPipe, error);
    return false;
  }
  report_reader_.reset(ends[0]);
  report_writer_.reset(ends[1]);
  return true;
}

CURFEW_CARRIED void Spawner::give_up(Step step, int error) const {
  CURFEW_UNSET Failure failure;
  failure.step = step;
  failure.error = error;
  call(SYS_write, report_writer_.get(), &failure, sizeof failure);
  end_process(kExitNotStarted);
}

CURFEW_CARRIED void Spawner::prepare_child(const char *directory) const {
  call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  if (const long parent = call(SYS_getppid); parent != self_ && parent != 0) {
    end_process(kExitParentGone);
  }
  if (const int error = plan_.new_group ? call_int(SYS_setpgid, 0, 0) : 0) {
    give_up(Step::kGroup, error);
  }
  if (const int error = directory != nullptr ? call_int(SYS_chdir, directory) : 0) {
    give_up(Step::kDirectory, error);
  }
  call(SYS_close, plan_.channel);
  set_ignored(SIGCHLD, host_ignores_sigchld_);
  set_ignored(kKeepersMark, host_ignores_mark_);
  if (plan_.chosen_signal != 0) {
    set_ignored(plan_.chosen_signal, false);
  }
  const uint64_t mask = plan_.mask & ~signal_bit(plan_.chosen_signal);
  call(SYS_rt_sigprocmask, SIG_SETMASK, &mask, 0, sizeof mask);
}

CURFEW_CARRIED void Spawner::in_child(const char *directory) {
  call(SYS_prctl, PR_SET_NAME, &hosts_name_);
  prepare_child(directory);
  report_reader_.reset();
  report_writer_.reset();
}

CURFEW_CARRIED void Spawner::in_parent(pid_t child_or_error) {
  report_writer_.reset();
  if (child_or_error < 0) {
    fail(Step::kFork, child_or_error);
  } else {
    pid_ = child_or_error;
    call(SYS_read, report_reader_.get(), &failure_, sizeof failure_);
  }
  report_reader_.reset();
}

CURFEW_CARRIED void Spawner::become_program(void *spawner) {
  const Spawner &self = *static_cast<const Spawner *>(spawner);
  char **words = self.words_;
  self.prepare_child(self.plan_.changes_directory ? words[kDirectoryWord] : nullptr);
  self.give_up(Step::kExec, execute(words[kProgramWord], words[kPathWord],
                                    words + kFirstArgumentWord, environment_in(self.plan_, words)));
}

CURFEW_CARRIED void Spawner::start_program(char **words) {
  words_ = words;
  words[kFirstArgumentWord + plan_.argument_count] = nullptr;
  if (begin()) {
    in_parent(borrow_memory(become_program, this));
  }
}

} // namespace curfew::process::keeper
