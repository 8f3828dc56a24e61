#include "recorder.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

namespace curfew::warp {
namespace {

Duration ahead_of_monotonic(clockid_t id) {
  timespec reading{};
  return raw(SYS_clock_gettime, id, &reading) == 0 ? to_duration(reading) - real_now() : 0;
}

void set_wall_origins(Clock::Origins &origins, timespec wall, time_t leap_seconds) {
  origins[CLOCK_REALTIME] = origins[CLOCK_REALTIME_COARSE] = origins[CLOCK_REALTIME_ALARM] = wall;
  origins[CLOCK_TAI] = {wall.tv_sec + leap_seconds, wall.tv_nsec};
}

} // namespace

// Files are stamped with the time of the last tick. But since Linux 6.13, changing a file whose
// stamp has been read gets it the exact time, and no file anywhere gets an earlier one after that.
std::optional<int64_t> Recorder::force_fresh_stamp() {
  constexpr int kMostTries = 4;
  const int64_t before = real_now(CLOCK_REALTIME);
  struct stat status {};
  for (int tries = 0; scratch_ && tries < kMostTries; ++tries) {
    if (raw(SYS_utimensat, scratch_.get(), nullptr, nullptr, 0) == 0 &&
        raw(SYS_fstat, scratch_.get(), &status) == 0 && to_duration(status.st_ctim) >= before) {
      return to_duration(status.st_ctim);
    }
  }
  return std::nullopt;
}

bool Recorder::has_stamps_to_protect() {
  const uint32_t touches = region_.touches;
  had_writes_ |= std::exchange(touches_, touches) != touches || region_.has_stamped_sockets;
  return had_writes_;
}

bool Recorder::can_tell_stamps_apart(int64_t idle_since) {
  return scratch_ || !has_stamps_to_protect() || real_now(CLOCK_MONOTONIC_COARSE) > idle_since;
}

void Recorder::await_fresh_stamps() {
  const timespec nap = to_timespec(250 * kMicrosecond);
  note_writes();
  for (const int64_t since = real_now(); !can_tell_stamps_apart(since);) {
    raw(SYS_nanosleep, &nap, nullptr);
  }
}

void Recorder::start(std::optional<timespec> wall, bool is_held) {
  // Clear of the standard streams' numbers, which may be free and are about to be replaced.
  const kernel::UniqueFd file(memfd_create("curfew-warp-stamp", MFD_CLOEXEC));
  scratch_.reset(fcntl(file.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
  // Twice, since a tick that comes in between makes one look fresh.
  if (!force_fresh_stamp() || !force_fresh_stamp()) {
    scratch_.reset();
  }
  if (wall || is_held) {
    await_fresh_stamps();
  }
  const Duration real_wall = ahead_of_monotonic(CLOCK_REALTIME);
  const time_t leap_seconds = (ahead_of_monotonic(CLOCK_TAI) - real_wall + kSecond / 2) / kSecond;
  const Instant start = real_now();
  Clock::Origins &origins = region_.clock.origins[0];
  set_wall_origins(origins, wall ? plus(*wall, -start) : plus({}, real_wall), leap_seconds);
  origins[CLOCK_BOOTTIME] = plus({}, std::max<Duration>(ahead_of_monotonic(CLOCK_BOOTTIME), 0));
  origins[CLOCK_BOOTTIME_ALARM] = origins[CLOCK_BOOTTIME];
  region_.clock.setting = is_held ? Setting::held(start) : Setting::running(0);
  region_.owed = kNever;
  begin_period();
  region_.began = region_.timeline.banks[0].periods[0].first_stamp;
}

// Keeps the latest quarter. Of the rest it keeps those with writes, or if they are too many, every
// other one. A stamp in a period that is dropped counts as the one's before it.
void Recorder::thin_out() {
  constexpr size_t kOld = Timeline::kCapacity / 4 * 3;
  Timeline &timeline = region_.timeline;
  const auto &from = timeline.banks[timeline.thinnings % 2].periods;
  Timeline::Bank &to = timeline.banks[(timeline.thinnings + 1) % 2];
  const auto written = std::count_if(from.begin(), from.begin() + kOld,
                                     [](const Period &period) { return period.had_writes; });
  const uint32_t stride = written > Timeline::kCapacity / 2 ? 2 : 1;
  uint32_t count = 0;
  for (uint32_t index = 0, seen = 0; index < from.size(); ++index) {
    if (index == 0 || index >= kOld || (from[index].had_writes && ++seen % stride == 0)) {
      to.periods[count++] = from[index];
    }
  }
  to.count = count;
  ++timeline.thinnings;
}

void Recorder::begin_period() {
  Timeline &timeline = region_.timeline;
  if (timeline.banks[timeline.thinnings % 2].count == Timeline::kCapacity) {
    thin_out();
  }
  Timeline::Bank &bank = timeline.banks[timeline.thinnings % 2];
  const std::optional<int64_t> fresh = force_fresh_stamp();
  int64_t first = fresh ? *fresh : real_now(CLOCK_REALTIME_COARSE);
  // In this order, so that a stamp never seems to be from the future.
  const timespec shown = region_.clock.reading(CLOCK_REALTIME, region_.clock.now());
  const int64_t real = real_now(CLOCK_REALTIME);
  if (bank.count != 0) {
    Period &last = bank.periods[bank.count - 1];
    last.had_writes = has_stamps_to_protect();
    first = std::max(first, last.first_stamp); // the machine's own clock may have been set back
  }
  had_writes_ = false;
  const auto lag = static_cast<int32_t>(std::clamp<Duration>(real - first, 0, INT32_MAX));
  const bool is_held = region_.clock.setting.load().is_held();
  bank.periods[bank.count] = {first, shown.tv_sec, static_cast<int32_t>(shown.tv_nsec),
                              lag,   is_held,      false};
  ++bank.count;
}

Duration Recorder::move_to(Instant instant) {
  const Setting setting = region_.clock.setting;
  const int64_t real = real_now();
  const Duration distance = instant - setting.at(real);
  if (distance <= 0) {
    return 0;
  }
  region_.clock.setting =
      setting.is_held() ? Setting::held(instant) : Setting::running(instant - real);
  begin_period();
  return distance;
}

bool Recorder::step_wall(timespec time, bool is_relative) {
  await_fresh_stamps();
  Clock &clock = region_.clock;
  const Instant now = clock.now();
  const Wide target =
      to_wide(time) + (is_relative ? to_wide(clock.reading(CLOCK_REALTIME, now)) : 0);
  if (target < 0 || target / kSecond > Clock::kLastSecond) {
    return false;
  }
  const timespec shown{static_cast<time_t>(target / kSecond), static_cast<long>(target % kSecond)};
  Clock::Origins origins = clock.origins[clock.steps % clock.origins.size()];
  set_wall_origins(origins, plus(shown, -now),
                   origins[CLOCK_TAI].tv_sec - origins[CLOCK_REALTIME].tv_sec);
  clock.origins[(clock.steps + 1) % clock.origins.size()] = origins;
  ++clock.steps;
  begin_period();
  return true;
}

void Recorder::release() {
  if (region_.clock.setting.load().is_held()) {
    region_.clock.setting = Setting::running(region_.clock.now() - real_now());
    begin_period();
  }
}

} // namespace curfew::warp
