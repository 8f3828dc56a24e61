#include "core/poll_set.h"

#include "kernel/syscall.h"

#include <sys/epoll.h>

namespace curfew::core {
namespace {

// With no bell, a poll looks for a cancel this often.
constexpr Duration kBlindSlice = 10 * time::kMillisecond;

// ppoll with no timeout, but in which the first fd has EPOLLEXCLUSIVE. The kernel honours that only
// for a thread that is inside epoll_wait. Returns -EOPNOTSUPP if it can't be set up.
int poll_exclusively(std::span<pollfd> all) {
  auto epoll = kernel::adopt_internal(kernel::sys_int(SYS_epoll_create1, EPOLL_CLOEXEC));
  epoll_event events[3];
  for (size_t index = 0; index < all.size(); ++index) {
    const uint32_t exclusive = index == 0 ? uint32_t{EPOLLEXCLUSIVE} : 0;
    epoll_event wanted{.events = EPOLLIN | exclusive, .data = {.u64 = index}};
    if (!epoll || (all[index].fd >= 0 && kernel::sys(SYS_epoll_ctl, epoll->get(), EPOLL_CTL_ADD,
                                                     all[index].fd, &wanted) != 0)) {
      return -EOPNOTSUPP;
    }
  }
  const int ready =
      kernel::sys_int(SYS_epoll_pwait, epoll->get(), events, std::size(events), -1, nullptr, 0);
  for (int next = 0; next < ready; ++next) {
    all[events[next].data.u64].revents = static_cast<short>(events[next].events);
  }
  return ready >= 0 || ready == -EINTR ? ready : -EOPNOTSUPP;
}

} // namespace

int PollSet::sleep(Deadline wake_at, Deadline now, bool wakeable) {
  Parker &parker = thread_.parker;
  parker.silence_bell();
  Duration patience = time::kForever;
  if (wake_at != time::kNever && !(room_for_own_ && thread_.alarm.arm(parker, wake_at, now))) {
    patience = wake_at.since(now);
  }
  const int bell = wakeable && room_for_own_ ? std::max(parker.bell(), -1) : -1;
  if (wakeable && bell < 0) {
    patience = std::min(patience, kBlindSlice);
  }
  const std::span<pollfd> all = storage_.span();
  std::transform(callers_.begin(), callers_.end(), all.begin(), [](const pollfd &fd) {
    return pollfd{.fd = fd.fd, .events = fd.events, .revents = 0};
  });
  all[callers_.size()] = {.fd = bell, .events = POLLIN, .revents = 0};
  all.back() = {.fd = thread_.alarm.fd_to_poll(), .events = POLLIN, .revents = 0};
  if (!parker.begin_poll()) {
    return 0;
  }
  const int ready = poll(all, patience);
  parker.end_poll(all[callers_.size()].revents != 0);
  // The kernel refuses more slots than RLIMIT_NOFILE, which the caller's alone may reach.
  if (ready == -EINVAL && std::exchange(room_for_own_, false)) {
    return 0;
  }
  if (ready <= 0) {
    return ready == -EINTR ? 0 : ready;
  }
  return deliver(all);
}

int PollSet::poll(std::span<pollfd> all, Duration patience) {
  if (one_at_a_time_ && patience == time::kForever) {
    if (const int ready = poll_exclusively(all); ready != -EOPNOTSUPP) {
      return ready;
    }
  }
  timespec limit = time::to_timespec(patience);
  return kernel::sys_int(SYS_ppoll, all.data(), room_for_own_ ? all.size() : callers_.size(),
                         patience == time::kForever ? nullptr : &limit, nullptr, 0);
}

int PollSet::deliver(std::span<const pollfd> all) {
  const short bell = all[callers_.size()].revents;
  const short alarm = all.back().revents;
  if (alarm != 0) {
    thread_.alarm.went_off();
  }
  if (((bell | alarm) & POLLNVAL) != 0) {
    thread_.alarm.forget_fds(thread_.parker);
  }
  bool any = false;
  for (size_t index = 0; index < callers_.size(); ++index) {
    callers_[index].revents = all[index].revents;
    any = any || all[index].revents != 0;
  }
  return any ? 1 : 0;
}

} // namespace curfew::core
