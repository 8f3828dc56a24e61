// Turning a child of the keeper into the command.
#pragma once

#include "process/keeper/carried.h"
#include "process/keeper/protocol.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// Where the command's standard streams come from.
struct Stdio {
  int fds[3];        // negative to inherit
  bool merge_errors; // standard error follows standard output
};

inline constexpr Stdio kInherited{.fds = {-1, -1, -1}, .merge_errors = false};

// Makes them this process's own, for the command to inherit. Returns 0 or -errno.
CURFEW_CARRIED int connect_stdio(const Stdio &stdio);

// One start of a command, by a keeper that has every signal blocked and handles none.
class Spawner {
public:
  // Makes this process fit to be a keeper, and signs the deadline in `env`.
  CURFEW_CARRIED Spawner(const Plan &plan, char **env);
  CURFEW_CARRIED_INLINE ~Spawner() {}

  // Starts the program, and waits until it is running. `words` is as protocol.h has it.
  CURFEW_CARRIED void start_program(char **words);

  // For a function: call begin, fork unless that fails, and then call one of the other two. The
  // child returns from its one ready to run the function.
  CURFEW_CARRIED bool begin();
  CURFEW_CARRIED void in_child(const char *directory);
  CURFEW_CARRIED void in_parent(pid_t child_or_error);

  CURFEW_CARRIED_INLINE void fail(Step step, int error) {
    failure_.step = step;
    failure_.error = error;
  }

  CURFEW_CARRIED_INLINE const Plan &plan() const { return plan_; }
  CURFEW_CARRIED_INLINE pid_t pid() const { return pid_; }
  CURFEW_CARRIED_INLINE const Failure &failure() const { return failure_; }
  CURFEW_CARRIED_INLINE bool adopts_orphans() const { return adopts_orphans_; }

private:
  CURFEW_CARRIED void prepare_child(const char *directory) const;
  CURFEW_CARRIED static void become_program(void *spawner);
  [[noreturn]] CURFEW_CARRIED void give_up(Step step, int error) const;

  const Plan &plan_;
  pid_t self_;
  bool host_ignores_sigchld_;
  bool host_ignores_mark_;
  char hosts_name_[16];
  bool adopts_orphans_;
  char **words_ = nullptr;
  Fd report_reader_;
  Fd report_writer_;
  pid_t pid_;
  Failure failure_;
};

// The environment in `words`.
CURFEW_CARRIED_INLINE char **environment_in(const Plan &plan, char **words) {
  return words + kFirstArgumentWord + plan.argument_count + 1;
}

} // namespace curfew::process::keeper
#pragma GCC visibility pop
