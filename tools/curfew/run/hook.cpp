#include "hook.h"

#include "output/messages.h"
#include "output/signal_names.h"
#include "process/environment.h"
#include "time/clock.h"
#include "time/duration_text.h"

#include <cstring>
#include <fcntl.h>
#include <sys/wait.h>

namespace curfew::command {
namespace {

// A debugger needs a moment to let go of its process.
constexpr time::Duration kHooksGrace = 500 * time::kMillisecond;
// The kernel takes no variable of more than 128 KiB.
constexpr size_t kMostPids = 16000;

} // namespace

Hook::Hook(const Options &options, process::Launch launch, Limit limit, pid_t command,
           const ProcessList &tree)
    : began_(time::now()), due_(began_ + options.on_timeout_limit) {
  Text pid;
  Text pids;
  Text reason;
  std::fprintf(pid.file(), "CURFEW_PID=%d", command);
  std::fprintf(reason.file(), "CURFEW_LIMIT=%s", name_of(limit));
  std::fputs("CURFEW_PIDS=", pids.file());
  size_t count = 0;
  for (const Resident &resident : tree.residents()) {
    if (count < kMostPids && !resident.is_helper()) {
      std::fprintf(pids.file(), count++ == 0 ? "%d" : " %d", resident.pid);
    }
  }
  if (count == 0) {
    std::fprintf(pids.file(), "%d", command);
  }
  process::Environment environment(environ);
  error_ = environment.replace(due_, 0, {pid.c_str(), pids.c_str(), reason.c_str()});

  // The command's output may be another program's input, so the hook's joins the messages.
  const kernel::UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  const int out = fcntl(STDERR_FILENO, F_GETFD) == 0 ? STDERR_FILENO : null.get();
  const char *const argv[] = {"/bin/sh", "-c", options.on_timeout, nullptr};
  launch.argv = argv;
  launch.env = environment.entries();
  launch.stdio = {.fds = {null.get(), out, out}, .merge_errors = false};
  launch.plan.grace = kHooksGrace;
  launch.plan.signs_deadline = environment.needs_signature();
  error_ = error_ != 0 ? error_ : tree_.open();
  error_ = error_ != 0 ? error_ : tree_.start(launch);
}

bool Hook::update() {
  if (error_ == 0) {
    tree_.take_notices();
  }
  const time::Deadline now = time::now();
  if (error_ != 0 || tree_.gone() || (phase_ == Phase::kKilled && now >= due_)) {
    say_how_it_went();
    return true;
  }
  if (phase_ == Phase::kRunning && (tree_.command_over() || now >= due_)) {
    cut_after_ = tree_.command_over() ? 0 : due_.since(began_);
    phase_ = Phase::kAsked;
    due_ = now + kHooksGrace;
    tree_.ask_to_stop(SIGTERM, process::Reach::kTree);
  } else if (now >= due_) {
    phase_ = Phase::kKilled;
    due_ = now + process::kLongestWaitAfterKill;
    tree_.kill(process::Reach::kTree);
  }
  return false;
}

void Hook::hurry() {
  if (phase_ == Phase::kRunning) {
    due_ = std::min(due_, time::after(kMomentForLooking));
  }
}

void Hook::say_how_it_went() const {
  const process::Notice &state = tree_.state();
  if (const int error = error_ != 0 ? error_ : state.failure.error) {
    say("can't run the --on-timeout command: %s", std::strerror(-error));
  } else if (cut_after_ != 0) {
    const time::Duration rounded = cut_after_ - cut_after_ % time::kMillisecond;
    say("the --on-timeout command was ended after %s", time::DurationText(rounded).c_str());
  } else if (WIFSIGNALED(state.wait_status)) {
    say("the --on-timeout command died of %s", SignalName(WTERMSIG(state.wait_status)).c_str());
  } else if (state.wait_status != 0) {
    say("the --on-timeout command exited with %d", WEXITSTATUS(state.wait_status));
  }
}

} // namespace curfew::command
