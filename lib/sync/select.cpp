// A select tries each case; then joins each channel's line with one shared suspension, which at
// most one of them can resolve. It holds one channel's lock at a time, and starts again if
// something became ready in between.
#include "sync/select.h"

#include "kernel/poll.h"
#include "kernel/random.h"
#include "sync/channel.h"

namespace curfew::sync {
namespace {

constexpr int kNone = INT_MAX;

bool is_channel(const curfew_case &one) {
  return one.kind == CURFEW_CASE_SEND || one.kind == CURFEW_CASE_RECEIVE;
}

Channel &channel_of(const curfew_case &one) { return *reinterpret_cast<Channel *>(one.channel); }

Channel::Side side_of(const curfew_case &one) {
  return one.kind == CURFEW_CASE_SEND ? Channel::Side::kSend : Channel::Side::kReceive;
}

bool is_valid(const curfew_case &one) {
  if (is_channel(one)) {
    return one.channel != nullptr && channel_of(one).accepts(one.message);
  }
  if (one.kind == CURFEW_CASE_FD) {
    return one.fd >= 0 && one.events >= 0 && one.events <= SHRT_MAX;
  }
  return one.kind == CURFEW_CASE_OFF || one.kind == CURFEW_CASE_TIMEOUT;
}

class Select {
public:
  explicit Select(std::span<curfew_case> cases)
      : cases_(cases), order_(cases.size()), waiters_(cases.size()), fds_(cases.size()) {}

  int run() {
    if (!order_ || !waiters_ || !fds_) {
      return -ENOMEM;
    }
    arrange();
    for (;;) {
      int chosen = may_begin();
      chosen = chosen != 0 ? chosen : try_each();
      chosen = chosen != kNone ? chosen : wait_for_any();
      if (chosen != kNone) {
        return chosen;
      }
    }
  }

private:
  struct Step {
    uint32_t index;
    uint32_t fd_index;
  };

  std::span<pollfd> fds() { return fds_.span().first(fd_count_); }

  // Shuffles the cases, gathers the fds and finds the earliest timeout.
  void arrange() {
    const std::span<Step> order = order_.span();
    for (uint32_t index = 0; index < cases_.size(); ++index) {
      const curfew_case &one = cases_[index];
      const size_t place = kernel::random_below(index + 1);
      order[index] = order[place];
      order[place] = {index, fd_count_};
      if (one.kind == CURFEW_CASE_FD) {
        fds_.span()[fd_count_++] = {one.fd, static_cast<short>(one.events), 0};
      } else if (one.kind == CURFEW_CASE_TIMEOUT && one.deadline.ns < limit_.ns) {
        limit_ = {one.deadline.ns};
        timeout_ = index;
      }
    }
  }

  int choose(uint32_t index, int result) {
    cases_[index].result = result;
    return static_cast<int>(index);
  }

  int try_each() {
    if (const int error = fd_count_ == 0 ? 0 : std::min(kernel::poll_now(fds()), 0)) {
      return error;
    }
    for (const Step step : order_.span()) {
      const curfew_case &one = cases_[step.index];
      if (one.kind == CURFEW_CASE_FD && fds()[step.fd_index].revents != 0) {
        return choose(step.index, fds()[step.fd_index].revents);
      }
      const int result =
          is_channel(one) ? channel_of(one).try_once(side_of(one), one.message) : -EAGAIN;
      if (result != -EAGAIN) {
        return choose(step.index, result);
      }
    }
    return kNone;
  }

  int wait_for_any() {
    Suspension suspension;
    suspension.begin(0, core::current.stack);
    const std::span<Waiter> waiters = waiters_.span();
    uint32_t joined = 0;
    for (; joined < cases_.size(); ++joined) {
      const curfew_case &one = cases_[joined];
      waiters[joined] = {};
      waiters[joined].suspension = &suspension;
      waiters[joined].value = joined + 1;
      waiters[joined].message = one.message;
      if (is_channel(one) && !channel_of(one).join(side_of(one), waiters[joined])) {
        break;
      }
    }
    const int slept = joined == cases_.size()
                          ? suspension.sleep({.fds = fds(), .limit = limit_, .call = "select"})
                          : core::kReady;
    const int value = suspension.end(0);
    for (uint32_t index = 0; index < joined; ++index) {
      if (is_channel(cases_[index])) {
        channel_of(cases_[index]).leave(side_of(cases_[index]), waiters[index]);
      }
    }
    if (value > 0) {
      const auto index = static_cast<uint32_t>(value - 1);
      return choose(index, waiters[index].result);
    }
    if (slept == core::kElapsed) {
      return choose(timeout_, 0);
    }
    return slept < 0 ? slept : kNone;
  }

  std::span<curfew_case> cases_;
  kernel::SmallArray<Step, 8> order_;
  kernel::SmallArray<Waiter, 8> waiters_;
  kernel::SmallArray<pollfd, 8> fds_;
  uint32_t fd_count_ = 0;
  time::Deadline limit_ = time::kNever;
  uint32_t timeout_ = 0;
};

} // namespace

int select(std::span<curfew_case> cases) {
  if (cases.size() > Suspension::kLargestValue ||
      !std::all_of(cases.begin(), cases.end(), is_valid)) {
    return -EINVAL;
  }
  return Select(cases).run();
}

} // namespace curfew::sync
