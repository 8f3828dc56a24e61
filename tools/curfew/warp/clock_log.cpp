#include "clock_log.h"

#include "preload/text/messages.h"
#include "time/duration_text.h"
#include "time/instant_text.h"

namespace curfew::warp {
namespace {

time::DurationText rounded(Duration length) {
  const Duration unit = length < kSecond ? kMicrosecond : kMillisecond;
  return time::DurationText((length + unit / 2) / unit * unit);
}

time::InstantText wall_time(const Clock &clock) {
  return time::InstantText(clock.reading(CLOCK_REALTIME, clock.now()));
}

void write_name(text::Writer &out, ThreadId id) {
  out << "'" << text::Shown{status_of(id).name.data()} << "' (process "
      << static_cast<uint64_t>(id.process);
  if (id.thread != id.process) {
    out << ", thread " << static_cast<uint64_t>(id.thread);
  }
  out << ")";
}

} // namespace

ThreadName::ThreadName(ThreadId id) { write_name(*this, id); }

ThreadName::ThreadName(const Waiter &waiter) {
  const ThreadId id = waiter.owner();
  *this << (waiter.slot->uses_bell ? "a timer of " : "");
  write_name(*this, waiter.slot->uses_bell ? ThreadId{id.process, id.process} : id);
}

void ClockLog::jumped(Duration distance, const Waiter *waiter) {
  jumps_ += distance > 0 ? 1 : 0;
  constexpr Instant kLate = kNever / 4 * 3;
  if (const Instant now = clock_.now(); now >= kLate && now - distance < kLate) {
    launch::complain("warning: the clock has jumped 95 of its 126 years, and a wait that goes past "
                     "those never ends: --verbose shows whose deadlines it has jumped to");
  }
  if (is_verbose_ && distance > 0) {
    launch::complain("jumped ", rounded(distance).c_str(), " to ", wall_time(clock_).c_str(),
                     " for ", waiter != nullptr ? ThreadName(*waiter).c_str() : "an advance");
  }
}

void ClockLog::stepped() const {
  if (is_verbose_) {
    launch::complain("set the wall clock to ", wall_time(clock_).c_str());
  }
}

void ClockLog::ended() const {
  if (is_verbose_) {
    const Duration real = real_now() - real_start_;
    const Duration passed = clock_.now() - start_;
    const Duration saved = jumps_ != 0 ? std::max<Duration>(passed - real, 0) : 0;
    launch::complain("saved ", rounded(saved).c_str(), " in ", jumps_,
                     jumps_ == 1 ? " jump: " : " jumps: ", rounded(passed).c_str(), " passed in ",
                     rounded(real).c_str());
  }
}

} // namespace curfew::warp
