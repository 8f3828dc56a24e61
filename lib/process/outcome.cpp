#include "process/outcome.h"

#include "telemetry/emit.h"

#include <cstdio>
#include <sys/wait.h>

namespace curfew::process {

curfew_process_result describe(const Notice &state) {
  curfew_process_result result{};
  result.pid = state.pid;
  result.exit_code = -1;
  result.signalled = state.signalled;
  result.killed = state.killed;
  result.user_time = state.usage.user;
  result.system_time = state.usage.system;
  result.peak_memory = static_cast<uint64_t>(state.usage.peak_memory);
  result.failed_call = name_of(state.failure.step);
  result.flags |= state.survivors ? uint32_t{CURFEW_PROCESS_SURVIVORS} : 0;
  if (state.failure.error != 0) {
    result.status = CURFEW_PROCESS_NOT_STARTED;
  } else if (!state.ended) {
    result.status = CURFEW_PROCESS_STATUS_LOST;
  } else if (WIFEXITED(state.wait_status)) {
    result.status = CURFEW_PROCESS_EXITED;
    result.exit_code = WEXITSTATUS(state.wait_status);
  } else {
    result.status = CURFEW_PROCESS_SIGNALLED;
    result.signal = WTERMSIG(state.wait_status);
    result.flags |= WCOREDUMP(state.wait_status) ? uint32_t{CURFEW_PROCESS_CORE_DUMPED} : 0;
  }
  return result;
}

void Span::begin(const char *name, const char *program, time::Deadline now,
                 time::Deadline deadline) {
  const char *slash = program != nullptr ? std::strrchr(program, '/') : nullptr;
  const char *file_name = slash != nullptr ? slash + 1 : program;
  telemetry::copy_text(name_, name != nullptr ? name : file_name);
  strategy_ = program != nullptr ? "exec" : "fork";
  parent_ = curfew_current();
  began_ = now;
  deadline_ = deadline;
  if (telemetry::active()) {
    id_ = telemetry::new_id();
    telemetry::start({.kind = CURFEW_EVENT_PROCESS,
                      .name = name_,
                      .strategy = strategy_,
                      .id = id_,
                      .parent = parent_,
                      .budget = deadline_.since(began_)});
  }
}

void Span::end(int verdict, const curfew_process_result &result, int limit) const {
  if (!telemetry::active()) {
    return;
  }
  const bool exited = result.status == CURFEW_PROCESS_EXITED;
  const bool has_status = exited || result.status == CURFEW_PROCESS_SIGNALLED;
  const int code = exited ? result.exit_code : 128 + result.signal;
  char detail[CURFEW_DETAIL_MAX] = "";
  if (has_status) {
    std::snprintf(detail, sizeof detail, "%s=%d signalled=%u killed=%u%s",
                  exited ? "exit" : "signal", exited ? code : result.signal, result.signalled,
                  result.killed,
                  (result.flags & CURFEW_PROCESS_SURVIVORS) != 0 ? " survivors" : "");
  }
  const bool failed = verdict == 0 ? code != 0 : result.reason == CURFEW_REASON_NONE;
  telemetry::finish({.kind = CURFEW_EVENT_PROCESS,
                     .name = name_,
                     .strategy = strategy_,
                     .id = id_ != 0 ? id_ : telemetry::new_id(),
                     .parent = parent_,
                     .outcome = failed ? CURFEW_OUTCOME_ERROR : telemetry::outcome_of(verdict),
                     .reason = result.reason,
                     .limit = limit,
                     .error = !failed ? 0 : (verdict == 0 ? code : verdict),
                     .budget = deadline_.since(began_),
                     .elapsed = result.elapsed,
                     .overrun = (began_ + result.elapsed).since(deadline_),
                     .value = result.pid,
                     .call = result.failed_call,
                     .detail = detail,
                     .deadline = limit == CURFEW_LIMIT_IDLE ? time::kNever : deadline_});
}

} // namespace curfew::process
