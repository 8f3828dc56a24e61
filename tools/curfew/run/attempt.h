// One try of `curfew run`: the command from its start to its verdict.
#pragma once

#include "process/outcome.h"
#include "report.h"
#include "tree_job.h"
#include "verdict.h"

namespace curfew::command {

class Attempt {
public:
  Attempt(const Options &options, Inbox &inbox, IdleWatch &idle, bool may_be_retried)
      : options_(options), inbox_(inbox), job_(options, inbox, idle, may_be_retried) {}

  void perform();

  // These are for afterwards.
  Verdict verdict() const { return verdict_; }
  Limit limit() const { return limit_; }
  time::Deadline deadline() const { return bound_.deadline; }
  bool was_cut_short() const { return limit_ != Limit::kNone || job_.interrupted_by() != 0; }
  // Whether it failed in a way that another try could mend.
  bool deserves_another() const;
  Story story() const;

private:
  Verdict supervise();
  Verdict judge_job();
  void name_survivors() const;
  void tell_telemetry(int start_error) const;

  const Options &options_;
  Inbox &inbox_;
  TreeJob job_;
  process::Span span_;
  Bound bound_;
  Limit limit_ = Limit::kNone;
  Verdict verdict_{};
  curfew_process_result result_{};
};

} // namespace curfew::command
