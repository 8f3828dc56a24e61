#include "run.h"

#include "messages.h"
#include "process/environment.h"
#include "process/outcome.h"
#include "report.h"
#include "terminal.h"
#include "tree_job.h"
#include "verdict.h"

#include <cstring>
#include <curfew/telemetry.h>

namespace curfew::command {
namespace {

// How long a slow reader gets for the last output once time is up. The rest follows after exit.
constexpr time::Duration kPatienceWithReader = time::kSecond;

time::Deadline outer_deadline() {
  auto deadline = process::inherited_deadline();
  if (!deadline) {
    const char *text = std::getenv("CURFEW_DEADLINE");
    say("ignoring CURFEW_DEADLINE=%s: use a duration such as 30s, or unset it",
        Quoted(text != nullptr ? text : "").c_str());
  }
  return deadline ? *deadline : time::kNever;
}

class Run {
public:
  explicit Run(const Options &options) : options_(options), job_(options) {}

  Verdict perform() {
    if (!report_.open(options_.report)) {
      return {.status = kExitFailure};
    }
    if (const int error = inbox_.open(options_)) {
      say("can't catch signals: %s", std::strerror(-error));
      return {.status = kExitFailure};
    }
    const time::Deadline outer = outer_deadline();
    began_ = time::now();
    deadline_ = std::min(outer, began_ + options_.duration);
    span_.begin(nullptr, options_.command[0], began_, deadline_);
    if (outer <= began_) {
      say("not starting %s: the deadline in CURFEW_DEADLINE has passed",
          Quoted(options_.command[0]).c_str());
      limit_ = Limit::kInherited;
      return conclude({.failure = {process::Step::kNone, -ETIMEDOUT}}, {.status = kExitTimedOut});
    }

    const Terminal terminal;
    // Ctrl-Z can come as soon as the command shows a sign of life, which may be before we run
    // again.
    inbox_.set_timer(deadline_);
    job_.start(inbox_.callers_mask(), deadline_);
    if (job_.state().failure.error == 0) {
      const Limit kind = outer < began_ + options_.duration ? Limit::kInherited : Limit::kTotal;
      limit_ = Supervisor(options_, inbox_, job_).run(deadline_, kind);
    }
    const time::Deadline patience = time::after(kPatienceWithReader);
    const int output_error =
        job_.finish(inbox_, job_.was_ended() ? patience : std::max(patience, deadline_));
    if (job_.was_ended()) {
      terminal.restore();
    }
    Verdict verdict = judge_job();
    if (output_error != 0) {
      say("some of the command's output was lost: %s", std::strerror(output_error));
      verdict = unless_failed_already(verdict);
    }
    return conclude(job_.state(), verdict);
  }

private:
  static Verdict unless_failed_already(Verdict verdict) {
    return verdict.status != 0 ? verdict : Verdict{.status = kExitFailure};
  }

  Verdict judge_job() {
    const process::Notice state = job_.state();
    if (state.failure.error != 0) {
      limit_ = Limit::kNone;
      if (state.failure.step == process::Step::kExec) {
        return {.status = explain_exec_failure(options_, state.failure.error)};
      }
      say("can't start a process: %s", std::strerror(-state.failure.error));
      return {.status = kExitFailure};
    }
    const bool timed_out = limit_ != Limit::kNone;
    if (state.survivors) {
      say(job_.kill_was_sent()
              ? "some processes outlived KILL: they may be another user's, or "
                "stuck in the kernel"
              : "lost track of the command's processes: some may still be running");
    }
    if (!state.ended) {
      say("the command's status is unknown");
      return {.status = timed_out ? kExitTimedOut : kExitFailure};
    }
    return judge(options_, state.wait_status, timed_out);
  }

  Verdict conclude(const process::Notice &state, Verdict verdict) {
    curfew_process_result result = describe(state);
    result.elapsed = time::now().since(began_);
    if (job_.kill_was_sent() && (state.killed != 0 || state.survivors)) {
      result.flags |= CURFEW_PROCESS_KILL_NEEDED;
    }
    tell_telemetry(result, state.failure.error);
    const bool written =
        report_.write({.command = options_.command,
                       .result = result,
                       .start_error = limit_ == Limit::kNone ? state.failure.error : 0,
                       .limit = limit_,
                       .budget = limit_ == Limit::kIdle ? options_.idle : deadline_.since(began_),
                       .interrupted_by = job_.interrupted_by(),
                       .exit_status = verdict.status,
                       .first_signal = job_.first_signal(),
                       .signalled = job_.signalled(),
                       .killed = job_.killed()});
    return written ? verdict : unless_failed_already(verdict);
  }

  void tell_telemetry(curfew_process_result result, int start_error) const {
    if (limit_ != Limit::kNone) {
      result.reason = CURFEW_REASON_TIMEOUT;
      span_.end(-ETIMEDOUT, result,
                limit_ == Limit::kIdle ? CURFEW_LIMIT_IDLE : CURFEW_LIMIT_TOTAL);
    } else if (job_.interrupted_by() != 0) {
      result.reason = CURFEW_REASON_EXPLICIT;
      span_.end(-ECANCELED, result, CURFEW_LIMIT_NONE);
    } else {
      const bool lost = result.status == CURFEW_PROCESS_STATUS_LOST;
      span_.end(lost ? -ECHILD : start_error, result, CURFEW_LIMIT_NONE);
    }
  }

  const Options &options_;
  ReportFile report_;
  Inbox inbox_;
  TreeJob job_;
  process::Span span_;
  time::Deadline began_{};
  time::Deadline deadline_{};
  Limit limit_ = Limit::kNone;
};

} // namespace

int run_main(int argc, char **argv) {
  set_program_name("curfew run");
  Options options{.dialect = Dialect::kRun};
  if (const std::optional<int> status = parse_options(argc, argv, options)) {
    return *status;
  }
  const Verdict verdict = Run(options).perform();
  if (verdict.signal != 0) {
    curfew_sink_flush(0, kPatienceWithReader); // death by a signal skips the flush at exit
  }
  return carry_out(verdict);
}

} // namespace curfew::command
