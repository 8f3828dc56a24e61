// --report: the outcome as JSON. docs/commands/run.md describes each field.
#pragma once

#include "bound.h"
#include "inspect/process_list.h"
#include "output/text.h"

#include <curfew/process.h>

namespace curfew::command {

// What became of one try, or of the run.
struct Story {
  curfew_process_result result;
  int start_error; // negative, or 0
  Limit limit;
  time::Duration budget; // of the limit that ran out, or else of the total one
  int interrupted_by;
  int exit_status;
  int first_signal;
  const ProcessList &signalled;
  const ProcessList &killed;
  const ProcessList &left_alive;
};

class ReportFile {
public:
  // Done before the command starts, so that a bad path costs no run and no old report is left to
  // be taken for this one's. These return false after saying what went wrong.
  bool open(const char *path);
  void add_try(const Story &story);
  // The processor time and memory are taken from the tries.
  bool write(char **command, Story story);

private:
  bool follow_path();
  bool fail() const;

  const char *path_ = nullptr;
  std::optional<Text> full_path_; // unless it is a stream
  kernel::UniqueFd file_;
  std::optional<Text> tries_;
  time::Duration user_time_ = 0;
  time::Duration system_time_ = 0;
  uint64_t peak_memory_ = 0;
};

} // namespace curfew::command
