#include "verdict.h"

#include "output/messages.h"
#include "output/signal_names.h"
#include "telemetry/registry.h"

#include <cerrno>
#include <cstring>
#include <sys/prctl.h>
#include <sys/wait.h>

namespace curfew::command {
namespace {

constexpr int kExitCannotRun = 126;
constexpr int kExitNotFound = 127;
constexpr int kExitSignalBase = 128;

} // namespace

void announce(const Options &options, int signal) {
  if (options.verbose) {
    say("sending signal %s to command %s", SignalName(signal).c_str(),
        Quoted(options.command[0]).c_str());
  }
}

int explain_exec_failure(const Options &options, int error) {
  say(options.dialect == Dialect::kGnu ? "failed to run command %s: %s" : "can't run %s: %s",
      Quoted(options.command[0]).c_str(), std::strerror(-error));
  return error == -ENOENT ? kExitNotFound : kExitCannotRun;
}

Verdict death_by(int signal) { return {.status = kExitSignalBase + signal, .signal = signal}; }

Verdict judge(const Options &options, int wait_status, bool timed_out) {
  const int signal = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : 0;
  const int status = signal != 0 ? kExitSignalBase + signal : WEXITSTATUS(wait_status);
  if (signal != 0 && WCOREDUMP(wait_status)) {
    say("the monitored command dumped core");
  }
  if (!timed_out) {
    return {.status = status, .signal = signal};
  }
  const bool shows_kill = options.dialect == Dialect::kGnu && signal == SIGKILL;
  return {.status = options.preserve_status || shows_kill ? status : kExitTimedOut};
}

int carry_out(Verdict verdict) {
  flush_messages();
  // A core of ours would overwrite the command's.
  if (verdict.signal != 0 && prctl(PR_SET_DUMPABLE, 0) == 0) {
    telemetry::flush_logs();
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, verdict.signal);
    std::signal(verdict.signal, SIG_DFL);
    std::raise(verdict.signal);
    sigprocmask(SIG_UNBLOCK, &set, nullptr);
  }
  return verdict.status;
}

} // namespace curfew::command
