// curfew-timeout. As under GNU timeout, the command is this process's own child, and signals go to
// it and to a process group that this process leads.
#include "output/messages.h"
#include "process/outcome.h"
#include "run/supervisor.h"
#include "run/verdict.h"
#include "telemetry/registry.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::command {
namespace {

// A file that the kernel doesn't know is a shell script, which musl's execvp leaves to its caller.
void execute(char **command) {
  execvp(command[0], command);
  if (errno != ENOEXEC) {
    return;
  }
  size_t count = 0;
  while (command[count] != nullptr) {
    ++count;
  }
  constexpr const char *kShell[] = {"/bin/sh", "-c", R"(exec "$0" "$@")"};
  if (auto **words =
          static_cast<const char **>(std::calloc(std::size(kShell) + count + 1, sizeof(char *)))) {
    std::copy_n(command, count, std::ranges::copy(kShell, words).out);
    execv(words[0], const_cast<char **>(words));
    std::free(words);
  }
  errno = ENOEXEC;
}

class GroupJob {
public:
  GroupJob(const Options &options, Inbox &inbox) : options_(options), inbox_(inbox) {}

  // Returns 0 or -errno.
  int start() {
    if (!options_.foreground) {
      setpgid(0, 0);
    }
    for (const int signal : {SIGALRM, SIGCHLD, options_.signal}) {
      std::signal(signal, SIG_DFL);
    }
    std::signal(SIGTTIN, SIG_IGN);
    std::signal(SIGTTOU, SIG_IGN);
    const time::Deadline now = time::now();
    span_.begin(nullptr, options_.command[0], now, now + options_.duration);
    if (const telemetry::TraceParent trace = span_.trace()) {
      setenv("TRACEPARENT", telemetry::format_traceparent(trace).data(), 1);
    }
    const pid_t self = getpid();
    // Not vfork: the limit also covers an exec that hangs.
    child_ = fork();
    if (child_ == 0) {
      become_command(self);
    }
    return child_ < 0 ? -errno : 0;
  }

  bool update() {
    const pid_t reaped = waitpid(child_, &status_, WNOHANG);
    wait_error_ = reaped < 0 ? errno : 0;
    return reaped != 0;
  }

  void stop(int signal) {
    if (signal == SIGKILL && !options_.foreground) { // which ends this process too
      status_ = SIGKILL;
      tell_telemetry();
      telemetry::flush_logs();
    }
    announce(options_, signal);
    send(signal);
    if (!options_.foreground && signal != SIGKILL && signal != SIGCONT) {
      send(SIGCONT);
    }
  }

  bool pass_on(Arrival arrival) {
    interrupted_ = true;
    stop(arrival.signal);
    return true;
  }

  void kill() { stop(SIGKILL); }

  static bool command_over() { return false; }
  static std::array<int, 0> watched() { return {}; }
  static time::Deadline idle_deadline() { return time::kNever; }
  static time::Deadline next_update() { return time::kNever; }
  static bool wants_stop() { return false; }
  static bool was_ended() { return false; }
  static int wants_suspension() { return 0; }
  static bool over_cpu_limit() { return false; }
  static Bound reconsider(Bound bound) { return bound; }
  void time_up(Limit /*limit*/, time::Duration /*lag*/) { timed_out_ = true; }
  static bool may_suspend(int /*signal*/) { return true; }
  static void resumed() {}

  Verdict verdict(bool timed_out) {
    tell_telemetry();
    if (wait_error_ != 0) {
      say("error waiting for command: %s", std::strerror(wait_error_));
      return {.status = kExitFailure};
    }
    return judge(options_, status_, timed_out);
  }

private:
  void tell_telemetry() {
    if (std::exchange(told_, true)) {
      return;
    }
    process::Notice ending{};
    ending.pid = child_;
    ending.ended = wait_error_ == 0;
    ending.wait_status = status_;
    ending.signalled = timed_out_ || interrupted_ ? 1 : 0;
    ending.killed = ending.signalled != 0 && status_ == SIGKILL ? 1 : 0;
    curfew_process_result result = process::describe(ending);
    result.elapsed = time::now().since(span_.began());
    result.reason = timed_out_ ? CURFEW_REASON_TIMEOUT
                               : (interrupted_ ? CURFEW_REASON_EXPLICIT : CURFEW_REASON_NONE);
    span_.end(timed_out_ ? -ETIMEDOUT : (interrupted_ ? -ECANCELED : -wait_error_), result,
              timed_out_ ? CURFEW_LIMIT_TOTAL : CURFEW_LIMIT_NONE);
  }

  [[noreturn]] void become_command(pid_t parent) const {
    prctl(PR_SET_PDEATHSIG, options_.signal);
    // From inside a new pid namespace, the parent always shows as 0.
    if (const pid_t present = getppid(); present != parent && present != 0) {
      _exit(kExitFailure);
    }
    std::signal(SIGTTIN, SIG_DFL);
    std::signal(SIGTTOU, SIG_DFL);
    sigset_t mask = inbox_.callers_mask();
    sigdelset(&mask, SIGALRM);
    sigdelset(&mask, SIGCHLD);
    sigprocmask(SIG_SETMASK, &mask, nullptr);
    execute(options_.command);
    const int status = explain_exec_failure(options_, -errno);
    flush_messages();
    _exit(status);
  }

  // The child hasn't been reaped, so its number is still its own. It may have left the group.
  void send(int signal) {
    ::kill(child_, signal);
    if (!options_.foreground) {
      inbox_.mute(signal);
      ::kill(0, signal);
    }
  }

  const Options &options_;
  Inbox &inbox_;
  pid_t child_ = 0;
  int status_ = 0;
  int wait_error_ = 0;
  process::Span span_;
  bool timed_out_ = false;
  bool interrupted_ = false;
  bool told_ = false;
};

Verdict run_timeout(int argc, char **argv) {
  Options options{.dialect = Dialect::kGnu};
  if (const std::optional<int> status = parse_options(argc, argv, options)) {
    return {.status = *status};
  }
  Inbox inbox;
  GroupJob job(options, inbox);
  if (const int error = inbox.open(options)) {
    say("can't catch signals: %s", std::strerror(-error));
    return {.status = kExitFailure};
  }
  if (const int error = job.start()) {
    say("fork system call failed: %s", std::strerror(-error));
    return {.status = kExitFailure};
  }
  const Bound bound{.deadline = time::after(options.duration)};
  return job.verdict(Supervisor(options, inbox, job).run(bound) != Limit::kNone);
}

} // namespace
} // namespace curfew::command

int main(int argc, char **argv) {
  using namespace curfew::command;
  set_program_name(argc > 0 ? program_invocation_short_name : "curfew-timeout");
  use_quotes_of_locale();
  return carry_out(run_timeout(argc, argv));
}
