// Telling a signal that was sent to curfew from one that was sent to its whole process group, as CI
// runners, `timeout` and a shell that hangs up do. The command has the second kind already.
//
// The kernel doesn't say which it was. So a process that does nothing else stays in the group.
#pragma once

#include "inbox.h"

namespace curfew::command {

class GroupSignals {
public:
  GroupSignals() = default;
  GroupSignals(const GroupSignals &) = delete;
  GroupSignals &operator=(const GroupSignals &) = delete;
  ~GroupSignals() { dismiss(); }

  // A command that ends at once is spared the cost of it, so it starts a moment late: call update
  // at that time, and it returns true. Where the library's carried program is refused, there is
  // none.
  time::Deadline due() const { return due_; }
  bool update();

  // Whether the group had this signal. If so, further copies of it are dropped from `inbox`.
  bool group_had(const Arrival &arrival, Inbox &inbox);

  void dismiss();

private:
  bool saw(int signal);

  time::Deadline due_ = time::kLongAgo;
  kernel::UniqueFd channel_;
  kernel::UniqueFd pidfd_;
  pid_t pid_ = 0;
};

} // namespace curfew::command
