#include "attempt.h"

#include "output/messages.h"
#include "terminal.h"

#include <cstring>
#include <curfew/telemetry.h>

namespace curfew::command {

void Attempt::perform() {
  const time::Deadline began = time::now();
  bound_ = earliest_bound(options_, began);
  span_.begin(nullptr, options_.command[0], began, bound_.deadline);
  process::Notice state{};
  if (bound_.kind != Limit::kTotal && bound_.deadline <= time::now()) {
    say("not starting %s: the %s has passed", Quoted(options_.command[0]).c_str(),
        bound_.kind == Limit::kUntil ? "time in --until" : "deadline in CURFEW_DEADLINE");
    limit_ = bound_.kind;
    verdict_ = {.status = kExitTimedOut};
    state.failure.error = -ETIMEDOUT;
  } else {
    verdict_ = supervise();
    state = job_.state();
  }
  result_ = describe(state);
  result_.elapsed = time::now().since(began);
  if (job_.kill_was_sent() && (state.killed != 0 || state.survivors)) {
    result_.flags |= CURFEW_PROCESS_KILL_NEEDED;
  }
  tell_telemetry(state.failure.error);
}

Verdict Attempt::supervise() {
  const Terminal terminal;
  // Ctrl-Z can come as soon as the command shows a sign of life, which may be before we run again.
  inbox_.set_timer(bound_.deadline);
  job_.start(span_.began(), bound_.deadline, span_.trace());
  if (job_.state().failure.error == 0) {
    limit_ = Supervisor(options_, inbox_, job_).run(bound_);
  }
  job_.finish();
  if (job_.was_ended()) {
    terminal.restore();
  }
  return judge_job();
}

Verdict Attempt::judge_job() {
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
    name_survivors();
  }
  if (!state.ended) {
    say("the command's status is unknown");
    return {.status = timed_out ? kExitTimedOut : kExitFailure};
  }
  return judge(options_, state.wait_status, timed_out);
}

void Attempt::name_survivors() const {
  constexpr size_t kMostNamed = 10;
  Text names;
  size_t count = 0;
  for (const Resident &resident : job_.left_alive().residents()) {
    if (++count <= kMostNamed) {
      std::fprintf(names.file(), "%s%d ", count == 1 ? " (" : ", ", resident.pid);
      put_word(names.file(), resident.stat.name);
    }
  }
  std::fputs(count > kMostNamed ? ", ...)" : (count > 0 ? ")" : ""), names.file());
  say(job_.kill_was_sent()
          ? "some processes outlived KILL%s: they may be another user's, or stuck in the kernel"
          : "lost track of the command's processes%s: some may still be running",
      names.c_str());
}

bool Attempt::deserves_another() const {
  const bool own_limit = limit_ == Limit::kTotal || limit_ == Limit::kIdle || limit_ == Limit::kCpu;
  const bool has_status =
      result_.status == CURFEW_PROCESS_EXITED || result_.status == CURFEW_PROCESS_SIGNALLED;
  return has_status && !job_.was_interrupted() && (result_.flags & CURFEW_PROCESS_SURVIVORS) == 0 &&
         (limit_ == Limit::kNone ? verdict_.status != 0 : own_limit);
}

Story Attempt::story() const {
  time::Duration budget = bound_.deadline.since(span_.began());
  if (limit_ == Limit::kIdle || limit_ == Limit::kCpu || limit_ == Limit::kTotal) {
    budget = limit_ == Limit::kIdle ? options_.idle
                                    : (limit_ == Limit::kCpu ? options_.cpu : options_.duration);
  }
  return {.result = result_,
          .start_error = job_.state().failure.error,
          .limit = limit_,
          .budget = budget,
          .interrupted_by = job_.interrupted_by(),
          .exit_status = verdict_.status,
          .first_signal = job_.first_signal(),
          .signalled = job_.signalled(),
          .killed = job_.killed(),
          .left_alive = job_.left_alive()};
}

void Attempt::tell_telemetry(int start_error) const {
  curfew_process_result result = result_;
  if (limit_ != Limit::kNone) {
    result.reason = CURFEW_REASON_TIMEOUT;
    span_.end(-ETIMEDOUT, result, limit_ == Limit::kIdle ? CURFEW_LIMIT_IDLE : CURFEW_LIMIT_TOTAL);
  } else if (job_.interrupted_by() != 0) {
    result.reason = CURFEW_REASON_EXPLICIT;
    span_.end(-ECANCELED, result, CURFEW_LIMIT_NONE);
  } else {
    const bool lost = result.status == CURFEW_PROCESS_STATUS_LOST;
    span_.end(lost ? -ECHILD : start_error, result, CURFEW_LIMIT_NONE);
  }
}

} // namespace curfew::command
