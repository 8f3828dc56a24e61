// --report: the outcome as JSON. docs/command.md describes each field.
#pragma once

#include "census.h"
#include "supervisor.h"

#include <curfew/process.h>

namespace curfew::command {

struct Story {
  char **command;
  const curfew_process_result &result;
  int start_error; // negative, or 0
  Limit limit;
  time::Duration budget; // of the limit that ran out, or else of the total one
  int interrupted_by;
  int exit_status;
  int first_signal;
  const Census &signalled;
  const Census &killed;
};

class ReportFile {
public:
  // Done before the command starts, so that a bad path costs no run and no old report is left to
  // be taken for this one's. These return false after saying what went wrong.
  bool open(const char *path);
  bool write(const Story &story);

private:
  bool fail() const;

  const char *path_ = nullptr;
  kernel::UniqueFd file_;
};

} // namespace curfew::command
