#include "preload/warp/timerfd.h"

#include "preload/warp/directory.h"
#include "preload/warp/timers.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <sys/uio.h>

namespace curfew::warp {
namespace {

using namespace std::string_view_literals;

// From the top: a tag that makes the interval longer than any real one, the clock, the index of the
// shared timer, and which use of it this is. An even use means that the timerfd isn't armed.
struct Mark {
  static constexpr int64_t kTag = 0x5a7;

  static Mark of(clockid_t clock, size_t index = 0, uint32_t use = 0) {
    return {kTag << 52 | int64_t{clock} << 48 | static_cast<int64_t>(index) << 32 | use};
  }

  static Mark on(int fd) {
    itimerspec value{};
    const long error = raw(SYS_timerfd_gettime, fd, &value);
    if (error != 0 && error != -EBADF && error != -EINVAL) {
      warn("can't examine its timerfds, which may not expire on time"sv);
    }
    const bool fits = error == 0 && value.it_interval.tv_sec < INT64_MAX / kSecond;
    return {fits ? value.it_interval.tv_sec * kSecond + value.it_interval.tv_nsec : 0};
  }

  bool is_ours() const { return bits >> 52 == kTag; }
  clockid_t clock() const { return static_cast<clockid_t>(bits >> 48 & 0xf); }
  uint32_t use() const { return static_cast<uint32_t>(bits); }
  SharedTimer &timer() const { return region().timers[static_cast<size_t>(bits >> 32 & 0xffff)]; }
  bool is_armed() const { return is_ours() && use() % 2 == 1 && timer().use == use(); }

  void disarm() const {
    if (uint32_t seen = use(); is_armed()) {
      timer().use.compare_exchange_strong(seen, seen + 1);
    }
  }

  // This also clears the count of expiries.
  int put_on(int fd, timespec expiry = {}) const {
    const itimerspec value{.it_interval = to_timespec(bits), .it_value = expiry};
    return raw_int(SYS_timerfd_settime, fd, 0, &value, nullptr);
  }

  int64_t bits;
};

// It may visit a descriptor twice, and numbers that aren't open.
template <class Visit> void for_each_fd(Visit visit) {
  if (for_each_number("/proc/thread-self/fd", visit) == 0) {
    return;
  }
  // There is no /proc, or no descriptor to spare for it.
  constexpr rlim_t kCeiling = rlim_t{1} << 20;
  rlimit files{.rlim_cur = kCeiling, .rlim_max = 0};
  raw(SYS_prlimit64, 0, int{RLIMIT_NOFILE}, nullptr, &files);
  for (rlim_t fd = 0; fd < std::min(files.rlim_cur, kCeiling); ++fd) {
    visit(static_cast<int>(fd));
  }
}

Instant deadline_of(const SharedTimer &timer) {
  return timer.schedule.expiry(region().clock, timer.fired);
}

// Returns a mark that isn't armed if there is no room.
Mark claim_timer(clockid_t clock) {
  auto &timers = region().timers;
  // A timer that nobody fires has lost its last holder. Those are taken once the rest is full, and
  // so are those that only remember an interval.
  const Instant long_ago = region().clock.now() - 60 * kSecond;
  for (const bool takes_abandoned : {false, true}) {
    for (size_t index = 0; index < timers.size(); ++index) {
      SharedTimer &timer = timers[index];
      uint32_t seen = timer.use;
      const uint32_t use = (seen + 1) | 1;
      if ((seen % 2 == 0 ||
           (takes_abandoned && (!timer.schedule.is_armed() || deadline_of(timer) < long_ago))) &&
          timer.use.compare_exchange_strong(seen, use)) {
        return Mark::of(clock, index, use);
      }
    }
  }
  return Mark::of(clock);
}

bool has_step_to_show(const SharedTimer &timer) {
  return timer.is_cancellable && timer.step_shown != region().clock.steps;
}

// Returns whether there has been a step that cancels the timer since the last call.
bool report_step(Mark mark) {
  if (!mark.is_armed() || !mark.timer().is_cancellable) {
    return false;
  }
  const uint32_t steps = region().clock.steps;
  mark.timer().step_shown = steps;
  return mark.timer().step_reported.exchange(steps) != steps;
}

uint64_t take_unread(int fd, const SharedTimer &timer) {
  uint64_t count = 0;
  const iovec into{&count, sizeof count};
  const long result = raw(SYS_preadv2, fd, &into, 1, -1, -1, RWF_NOWAIT);
  if (result >= 0 || result == -EAGAIN) {
    return count;
  }
  // An older kernel can't read a timerfd without the risk of blocking.
  pollfd readable{.fd = fd, .events = POLLIN, .revents = 0};
  timespec no_wait{};
  return raw(SYS_ppoll, &readable, 1, &no_wait, nullptr, 0) > 0 ? timer.unread.load() : 0;
}

void fire_if_due(int fd, Mark mark, Instant now) {
  SharedTimer &timer = mark.timer();
  int64_t fired = timer.fired;
  const int64_t total = timer.schedule.count_by(region().clock, now);
  // Another holder may get there first.
  int64_t due =
      total > fired && timer.fired.compare_exchange_strong(fired, total) ? total - fired : 0;
  if (const uint32_t steps = region().clock.steps;
      timer.is_cancellable && timer.step_shown.exchange(steps) != steps) {
    ++due;
  }
  if (due == 0) {
    return;
  }
  const uint64_t count = take_unread(fd, timer) + static_cast<uint64_t>(due);
  timer.unread = count;
  // TFD_IOC_SET_TICKS, whose header clashes with libc's. It needs CONFIG_CHECKPOINT_RESTORE.
  if (raw(SYS_ioctl, fd, _IOW('T', 0, uint64_t), &count) != 0 && mark.put_on(fd, {0, 1}) != 0) {
    warn("has lost the expiry of a timerfd, which the kernel refused"sv);
  }
  if (timer.schedule.interval() == 0 && !timer.is_cancellable) {
    mark.disarm();
  }
}

// The descriptor has been closed, but the timerfd may live on under another number.
void follow_or_drop(Timer &held) {
  const Mark mark{held.mark};
  held.kind = Timer::Kind::kNone;
  if (!mark.is_armed()) {
    return;
  }
  for_each_fd([&](int fd) {
    if (Mark::on(fd).bits == mark.bits) {
      held.kind = Timer::Kind::kTimerfd;
      held.handle = fd;
    }
  });
  if (held.kind == Timer::Kind::kNone && !held.shared) {
    mark.disarm();
  }
}

Instant serve_held(Timer &held, Instant now) {
  Mark mark{held.mark};
  if (!mark.is_armed()) {
    // Another process may have armed it anew.
    mark = Mark::on(static_cast<int>(held.handle));
    held.mark = mark.bits;
    held.shared = true;
  }
  if (mark.is_armed() && (deadline_of(mark.timer()) <= now || has_step_to_show(mark.timer()))) {
    if (Mark::on(static_cast<int>(held.handle)).bits != mark.bits) {
      follow_or_drop(held);
    }
    if (held.kind == Timer::Kind::kNone) {
      return kNever;
    }
    fire_if_due(static_cast<int>(held.handle), mark, now);
  }
  if (!mark.is_armed()) {
    held.kind = Timer::Kind::kNone;
    return kNever;
  }
  return deadline_of(mark.timer());
}

Timer *hold(Timers &timers, int fd, Mark mark) {
  // Entries for this number that are still armed belong to a timerfd that had it before.
  for (Timer &held : timers.all()) {
    if (held.kind == Timer::Kind::kTimerfd && held.handle == fd && held.mark != mark.bits) {
      follow_or_drop(held);
    }
  }
  Timer *held = timers.find_or_add(Timer::Kind::kTimerfd, fd);
  if (held != nullptr) {
    held->serve = serve_held;
    held->mark = mark.bits;
  }
  return held;
}

itimerspec describe(Mark mark) {
  return mark.is_armed() ? mark.timer().schedule.describe(region().clock, mark.timer().fired)
                         : itimerspec{};
}

// Returns a mark that isn't armed if there is no room.
Mark share(clockid_t clock, const Schedule &schedule, bool is_cancellable) {
  const Mark mark = claim_timer(clock);
  if (mark.is_armed()) {
    SharedTimer &timer = mark.timer();
    timer.schedule = schedule;
    timer.is_cancellable = is_cancellable;
    timer.step_shown = timer.step_reported = region().clock.steps.load();
    timer.fired = 0;
  }
  if (is_cancellable) {
    region().has_cancellable_timerfds = true;
  }
  return mark;
}

} // namespace

int create_timerfd(clockid_t clock, int flags) {
  const int fd = raw_int(SYS_timerfd_create, clock, flags);
  if (fd < 0) {
    return fd;
  }
  region().has_timerfds = true;
  if (const int error = Mark::of(clock).put_on(fd)) {
    raw(SYS_close, fd);
    return error;
  }
  return fd;
}

int set_timerfd(int fd, int flags, const itimerspec *value, itimerspec *old) {
  Timers timers;
  const Mark before = Mark::on(fd);
  if (!before.is_ours() || !is_valid(value) ||
      (flags & ~(TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET)) != 0) {
    return raw_int(SYS_timerfd_settime, fd, flags, value, old);
  }
  const bool absolute = (flags & TFD_TIMER_ABSTIME) != 0;
  const Schedule schedule(region().clock, before.clock(), *value, absolute);
  const bool is_cancellable =
      absolute && (flags & TFD_TIMER_CANCEL_ON_SET) != 0 && Clock::is_wall(before.clock());
  if (old != nullptr) {
    *old = describe(before);
  }
  const bool was_armed = before.is_armed();
  const int outcome = is_cancellable && schedule.is_armed() && report_step(before) ? -ECANCELED : 0;
  before.disarm();
  // The kernel reports the interval even of a timerfd that isn't running.
  const bool has_state = schedule.is_armed() || schedule.interval() != 0 || is_cancellable;
  const Mark mark =
      has_state ? share(before.clock(), schedule, is_cancellable) : Mark::of(before.clock());
  if (has_state && !mark.is_armed()) {
    return -ENOMEM;
  }
  if (const int error = mark.put_on(fd)) {
    mark.disarm();
    return error;
  }
  if (mark.is_armed()) {
    fire_if_due(fd, mark, region().clock.now());
  }
  if (!owns_timers()) {
    return outcome; // the program that this child goes on to run adopts it
  }
  if (mark.is_armed() && hold(timers, fd, mark) == nullptr) {
    mark.disarm();
    return -ENOMEM;
  }
  const int error = was_armed || mark.is_armed() ? timers.changed() : 0;
  if (error != 0 && mark.is_armed()) {
    mark.disarm();
    return error;
  }
  return outcome;
}

int get_timerfd(int fd, itimerspec *value) {
  const Timers timers;
  const Mark mark = Mark::on(fd);
  if (!mark.is_ours() || value == nullptr) {
    return raw_int(SYS_timerfd_gettime, fd, value);
  }
  *value = describe(mark);
  return 0;
}

bool was_cancelled(int fd) {
  return active() && region().has_cancellable_timerfds && report_step(Mark::on(fd));
}

void share_timerfds() {
  if (region().has_timerfds) {
    Timers timers;
    for (Timer &held : timers.all()) {
      held.shared = true;
    }
  }
}

void adopt_timerfds() {
  if (!region().has_timerfds) {
    return;
  }
  Timers timers;
  for_each_fd([&](int fd) {
    const Mark mark = Mark::on(fd);
    if (Timer *held = mark.is_armed() ? hold(timers, fd, mark) : nullptr) {
      held->shared = true;
      has_unserved_timers = true;
    }
  });
}

} // namespace curfew::warp
