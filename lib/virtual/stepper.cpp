#include "virtual/stepper.h"

#include "core/interrupt/signaller.h"
#include "core/token_fd.h"

namespace curfew::virtual_time {

constinit kernel::Atomic<time::Deadline> frozen_now{};

Outlook look_ahead() {
  for (;;) {
    Outlook found{
        .threads = tracked::status(), .quiet = false, .next = {}, .source = {}, .loop = nullptr};
    const timer::Loop::Upcoming timers = timer::Loop::upcoming();
    found.quiet = found.threads.quiet && !timers.busy;
    found.next = found.threads.next;
    if (timers.key < found.next) {
      found.next = timers.key;
      found.source = Outlook::Source::kLoop;
      found.loop = timers.loop;
    }
    const time::Deadline due = std::min(core::next_token_fd_due(), core::signaller::next_due());
    if (due <= found.next.deadline) {
      found.next = {due, 0};
      found.source = Outlook::Source::kWatchedToken;
    }
    // A callback that ended between the two looks may have woken a thread.
    if (!found.quiet || tracked::is_current(found.threads)) {
      return found;
    }
  }
}

void take_step(const Outlook &outlook) {
  frozen_now.store(std::max(frozen_now.load(), outlook.next.deadline));
  switch (outlook.source) {
  case Outlook::Source::kWait:
    tracked::wake(outlook.next);
    break;
  case Outlook::Source::kLoop:
    outlook.loop->step();
    break;
  case Outlook::Source::kWatchedToken:
    core::update_token_fds();
    core::signaller::wake();
    break;
  }
}

void describe_stall(Problem &problem) {
  tracked::describe_running(problem);
  if (timer::Loop::upcoming().busy) {
    problem.add(" a timer callback has not returned;");
  }
}

} // namespace curfew::virtual_time
