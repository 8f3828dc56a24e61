#include "watch.h"

namespace curfew::warp {
namespace {

// For when the kernel may owe the tree a wake-up: a worker thread carries data across a
// pseudo-terminal, and a timer interrupt ends the wait that libc retries after a kick.
constexpr Duration kKernelSettle = 5 * kMillisecond;

} // namespace

std::optional<Waiter> Watch::living(std::optional<Waiter> first) {
  while (first && !waiters_.is_alive(*first)) {
    first = waiters_.summary().next;
  }
  return first;
}

bool Watch::kernel_has_work() {
  const Activity activity = tree_.take_activity();
  if (activity.wrote) {
    recorder_.note_writes();
    may_have_terminal_input_ = region_.has_terminals;
  }
  if (network_.has_data_on_its_way(activity.wrote_unseen) || disk_.has_requests_in_flight(tree_)) {
    return true;
  }
  may_have_terminal_input_ = may_have_terminal_input_ && deliver_terminal_input(tree_);
  return false;
}

Look Watch::look_once() {
  // A long look mustn't make a kick late.
  const Setting setting = region_.clock.setting;
  const Instant owed = region_.owed;
  const bool has_hurry = !setting.is_held() && owed != kNever;
  if (!tree_.begin_look(has_hurry ? owed - setting.at(0) : INT64_MAX) || kernel_has_work()) {
    return {};
  }
  // Within the look, so that what these find still holds if it finds the tree idle.
  const Waiters::Summary summary = waiters_.summary();
  const std::optional<Waiter> next = living(summary.next);
  const int64_t between = real_now();
  if (!tree_.all_are_blocked() || !tree_.none_has_run()) {
    return {};
  }
  check_processes(region_, tree_);
  tree_.mark_idle();
  if (std::exchange(idle_digest_, tree_.digest()) != tree_.digest()) {
    idle_since_ = between;
  }
  const bool kernel_owes = may_have_terminal_input_ || summary.any_roused;
  if (between - idle_since_ >= std::max(settle_, kernel_owes ? kKernelSettle : 0) &&
      recorder_.can_tell_stamps_apart(idle_since_)) {
    may_have_terminal_input_ = false;
    if (summary.any_roused) {
      waiters_.pass_over_the_roused();
    }
    return {Look::kIdle, next};
  }
  const bool overdue = !setting.is_held() && next && next->deadline <= region_.clock.now();
  return {overdue ? Look::kIdle : Look::kSettling, next};
}

Look Watch::look() {
  constexpr int kMostTries = 4;
  Look found = look_once();
  for (int tries = 1; found.tree == Look::kBusy && tree_.has_changed() && tries < kMostTries;
       ++tries) {
    found = look_once();
  }
  return found;
}

} // namespace curfew::warp
