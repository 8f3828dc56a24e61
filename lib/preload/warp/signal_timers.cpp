#include "preload/warp/signal_timers.h"

#include "preload/hook/next.h"
#include "preload/warp/note_writer.h"

namespace curfew::warp {
namespace {

using namespace std::string_view_literals;
using Kind = Timer::Kind;

CURFEW_NEXT(timer_settime);
CURFEW_NEXT(timer_gettime);

// The process, if any, that has had to leave its alarm to the kernel.
constinit std::atomic<pid_t> has_real_alarm{0};

Instant deadline_of(const Timer &timer) {
  return timer.schedule.expiry(region().clock, timer.fired);
}

itimerspec describe(const Timer &timer) {
  return timer.schedule.describe(region().clock, timer.fired);
}

timeval rounded_up(timespec value) {
  const timespec later = plus(value, kMicrosecond - 1);
  return {later.tv_sec, later.tv_nsec / kMicrosecond};
}

itimerval describe_alarm(const Timer *alarm) {
  const itimerspec value = alarm != nullptr ? describe(*alarm) : itimerspec{};
  return {.it_interval = rounded_up(value.it_interval), .it_value = rounded_up(value.it_value)};
}

// libc's two timer functions only translate the handle. They touch errno only if a sandbox refuses
// them.
bool expire_soon(const Timer &timer) {
  const itimerspec past{.it_interval = {}, .it_value = {0, 1}};
  const itimerval soon{.it_interval = {}, .it_value = {0, 1}};
  if (timer.kind == Kind::kAlarm) {
    return raw(SYS_setitimer, ITIMER_REAL, &soon, nullptr) == 0;
  }
  if (timer.kind == Kind::kKernelTimer) {
    return raw(SYS_timer_settime, timer.handle, TIMER_ABSTIME, &past, nullptr) == 0;
  }
  auto *handle = reinterpret_cast<timer_t>(timer.handle);
  return next_timer_settime(handle, TIMER_ABSTIME, &past, nullptr) == 0;
}

bool has_expired(const Timer &timer) {
  itimerspec left{};
  if (timer.kind == Kind::kAlarm) {
    itimerval alarm{};
    raw(SYS_getitimer, ITIMER_REAL, &alarm);
    left.it_value = to_timespec(alarm.it_value);
  } else if (timer.kind == Kind::kKernelTimer) {
    raw(SYS_timer_gettime, timer.handle, &left);
  } else {
    next_timer_gettime(reinterpret_cast<timer_t>(timer.handle), &left);
  }
  return to_duration(left.it_value) == 0;
}

bool is_pending(int signal) {
  uint64_t pending = 0;
  raw(SYS_rt_sigpending, &pending, sizeof pending);
  return signal > 0 && (pending >> (signal - 1) & 1) != 0;
}

bool expire(const Timer &timer) {
  if (!expire_soon(timer)) {
    return false;
  }
  // The signal comes from an interrupt. Until it has, the tree must not look idle.
  for (const int64_t give_up = real_now() + 100 * kMillisecond;
       !has_expired(timer) && real_now() < give_up;) {
  }
  return true;
}

Instant serve(Timer &timer, Instant now) {
  const int64_t due = timer.schedule.count_by(region().clock, now) - timer.fired;
  if (due > 0) {
    timer.fired += due;
    const bool undelivered = timer.overruns >= 0 && is_pending(timer.signal);
    const int64_t overruns = undelivered ? timer.overruns + due : due - 1;
    timer.overruns = static_cast<int>(std::min<int64_t>(overruns, INT_MAX));
    if (!waking(nullptr, expire, timer)) {
      warn("has lost the expiry of a timer, which the kernel refused"sv);
    }
  }
  return deadline_of(timer);
}

int arm(Timers &timers, Timer &timer, const itimerspec &value, bool absolute) {
  const bool was_armed = timer.schedule.is_armed();
  const Schedule wanted(region().clock, timer.clock, value, absolute);
  timer.schedule = wanted.is_armed() ? wanted : Schedule();
  timer.fired = 0;
  timer.overruns = -1; // it has yet to fire
  const int error = was_armed || wanted.is_armed() ? timers.changed() : 0;
  if (error != 0) {
    timer.schedule = {};
  }
  return error;
}

CarriedAlarm &carried_alarm() {
  auto &alarms = region().alarms;
  return alarms[static_cast<size_t>(raw(SYS_getpid)) % alarms.size()];
}

template <class Use> std::optional<int> with_timer(PosixTimer id, Use use) {
  if (!active() || !owns_timers()) {
    return std::nullopt;
  }
  Timers timers;
  Timer *timer = timers.find(id.kind, id.handle);
  return timer != nullptr ? std::optional<int>(use(timers, *timer)) : std::nullopt;
}

} // namespace

bool has_virtual_alarm(long which) {
  return which == ITIMER_REAL && active() && owns_timers() &&
         (has_real_alarm == 0 || has_real_alarm != raw(SYS_getpid));
}

int set_alarm(const itimerval *value, itimerval *old) {
  itimerspec wanted{};
  if (value != nullptr) {
    wanted = {to_timespec(value->it_interval), to_timespec(value->it_value)};
  }
  if (!is_valid(&wanted)) {
    return -EINVAL;
  }
  Timers timers;
  Timer *alarm = timers.find_or_add(Kind::kAlarm, 0);
  const itimerval asked = value != nullptr ? *value : itimerval{};
  if (old != nullptr) {
    *old = describe_alarm(alarm);
  }
  if (alarm != nullptr) {
    alarm->serve = serve;
    if (arm(timers, *alarm, wanted, false) == 0) {
      return 0;
    }
  }
  // alarm(2) has no way to fail.
  has_real_alarm = raw_int(SYS_getpid);
  warn("has no thread or no room for its alarm, which stays on the real clock");
  return raw_int(SYS_setitimer, ITIMER_REAL, &asked, nullptr);
}

itimerval get_alarm() { return describe_alarm(Timers().find(Kind::kAlarm, 0)); }

unsigned set_alarm_seconds(unsigned seconds) {
  const itimerval value{.it_interval = {}, .it_value = {seconds, 0}};
  itimerval old{};
  set_alarm(&value, &old);
  const timeval left = old.it_value;
  const bool round_up = left.tv_usec >= 500'000 || (left.tv_sec == 0 && left.tv_usec != 0);
  return static_cast<unsigned>(left.tv_sec) + (round_up ? 1 : 0);
}

void hand_alarm_to_kernel() {
  if (!has_virtual_alarm()) {
    return;
  }
  Timers timers;
  Timer *alarm = timers.find(Kind::kAlarm, 0);
  if (const itimerval value = describe_alarm(alarm); timerisset(&value.it_value)) {
    carried_alarm().deadline = deadline_of(*alarm);
    carried_alarm().process = raw_int(SYS_getpid);
    arm(timers, *alarm, {}, false);
    if (raw(SYS_setitimer, ITIMER_REAL, &value, nullptr) != 0) {
      warn("can't pass its alarm on to the next program");
    }
  }
}

void adopt_alarm() {
  if (!has_virtual_alarm()) {
    return;
  }
  pid_t self = raw_int(SYS_getpid);
  const Instant exact = carried_alarm().deadline;
  const bool carried = carried_alarm().process.compare_exchange_strong(self, 0);
  const itimerval off{};
  itimerval value{};
  if (raw(SYS_setitimer, ITIMER_REAL, &off, &value) != 0 && carried) {
    has_real_alarm = raw_int(SYS_getpid);
    warn("can't take over the alarm that it inherited, which stays on the real clock");
  }
  if (!timerisset(&value.it_value) || set_alarm(&value, nullptr) != 0 || !has_virtual_alarm()) {
    return;
  }
  // The kernel has counted real time, which a held clock has not.
  Timers timers;
  if (Timer *alarm = timers.find(Kind::kAlarm, 0); alarm != nullptr && carried && exact != kNever) {
    alarm->schedule.start_at(exact);
    alarm->fired = 0;
    timers.changed();
  }
}

int add_timer(PosixTimer id, clockid_t clock, const sigevent *event) {
  if (!Clock::covers(clock) || !active() || !owns_timers()) {
    return 0;
  }
  // The timer thread can't use the loader.
  next_timer_settime.get();
  next_timer_gettime.get();
  Timers timers;
  Timer *timer = timers.find_or_add(id.kind, id.handle);
  if (timer == nullptr) {
    return -EAGAIN;
  }
  timer->serve = serve;
  timer->clock = clock;
  timer->signal = SIGALRM;
  if (event != nullptr) {
    timer->signal = event->sigev_notify == SIGEV_SIGNAL ? event->sigev_signo : 0;
  }
  return 0;
}

void remove_timer(PosixTimer id) {
  with_timer(id, [](Timers &timers, Timer &timer) {
    timer.kind = Kind::kNone;
    return timer.schedule.is_armed() ? timers.changed() : 0;
  });
}

std::optional<int> set_timer(PosixTimer id, int flags, const itimerspec *value, itimerspec *old) {
  return with_timer(id, [&](Timers &timers, Timer &timer) {
    if (!is_valid(value)) {
      return -EINVAL;
    }
    const itimerspec wanted = *value;
    if (old != nullptr) {
      *old = describe(timer);
    }
    return arm(timers, timer, wanted, (flags & TIMER_ABSTIME) != 0);
  });
}

std::optional<int> get_timer(PosixTimer id, itimerspec *value) {
  return with_timer(id, [&](Timers & /*timers*/, Timer &timer) {
    if (value == nullptr) {
      return -EFAULT;
    }
    *value = describe(timer);
    return 0;
  });
}

std::optional<int> get_overruns(PosixTimer id) {
  return with_timer(id,
                    [](Timers & /*timers*/, Timer &timer) { return std::max(timer.overruns, 0); });
}

} // namespace curfew::warp
