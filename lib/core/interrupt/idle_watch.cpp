#include "core/interrupt/idle_watch.h"

#include "time/clock.h"

#include <utility>

namespace curfew::core {
namespace {

// A frozen clock may be advanced at any moment.
constexpr time::Duration kFrozenGap = 2 * time::kMillisecond;

bool is_io(const SystemCall &call) {
  const CallKind *kind = stoppable_call(call.number);
  switch (kind != nullptr ? kind->group : CallGroup::kOther) {
  case CallGroup::kRead:
  case CallGroup::kWrite:
  case CallGroup::kSocket:
  case CallGroup::kEpoll:
  case CallGroup::kQueue:
    return true;
  case CallGroup::kPoll:
    return call.arguments[1] != 0; // with no fds it is a sleep
  case CallGroup::kSelect:
    return static_cast<int>(call.arguments[0]) != 0;
  default:
    return false;
  }
}

} // namespace

// A thread whose processor time stands still is in the same call as before.
bool IdleWatch::has_run_out(pid_t thread, clockid_t processor_clock, time::Duration limit,
                            bool excused) {
  const time::Deadline real = time::real_now();
  if (real < next_look_) {
    return false;
  }
  const time::Deadline now = time::now();
  const std::optional<SystemCall> call = excused ? std::nullopt : call_of_thread(thread);
  const int64_t used = time::read_clock(processor_clock);
  bool moved = std::exchange(processor_time_, used) != used;
  if (!call || !is_io(*call)) {
    since_ = time::kNever;
    backlog_.forget();
  } else {
    if (stoppable_call(call->number)->group == CallGroup::kWrite) {
      const pollfd written{static_cast<int>(call->arguments[0]), POLLOUT, 0};
      moved = backlog_.moved_on(written) || moved;
    }
    since_ = moved || since_ == time::kNever ? time::now() : since_;
  }
  const time::Deadline end = since_ + std::max<time::Duration>(limit, 0);
  const time::Duration gap = std::max(limit / kernel::Backlog::kLooks, time::kMillisecond / 4);
  next_look_ = time::is_frozen() ? real + kFrozenGap : std::min(real + gap, end);
  return end <= now;
}

} // namespace curfew::core
