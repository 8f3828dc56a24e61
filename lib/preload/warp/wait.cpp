#include "preload/warp/wait.h"

#include "preload/hook/next.h"

#include <csignal>

// glibc runs a handler that was pushed this way on longjmp as well as on cancellation.
extern "C" void _pthread_cleanup_push(_pthread_cleanup_buffer *, void (*)(void *), void *);
extern "C" void _pthread_cleanup_pop(_pthread_cleanup_buffer *, int);

namespace curfew::warp {
namespace {

CURFEW_NEXT(clock_gettime);

constinit thread_local Wait *innermost = nullptr;

// libc's functions for signal sets leave the kick out, but a set that was filled by other means,
// such as the mask that ThreadSanitizer gives every handler, has it.
void unblock_kicks() {
  const uint64_t kick = uint64_t{1} << (kKickSignal - 1);
  raw(SYS_rt_sigprocmask, SIG_UNBLOCK, &kick, nullptr, sizeof kick);
}

} // namespace

timespec real_reading(clockid_t clock) {
  timespec reading{};
  next_clock_gettime(clock, &reading);
  return reading;
}

Instant now() {
  return region().clock.setting.load().at(to_duration(real_reading(CLOCK_MONOTONIC)));
}

Wait::Wait(Deadline deadline)
    : deadline_(deadline), setting_(region().clock.setting), steps_(region().clock.steps),
      instant_(deadline.instant(region().clock)), outer_(innermost) {
  const Duration left = left_until(instant_);
  _pthread_cleanup_push(&cleanup_, leave, this);
  if (outer_ != nullptr && outer_->has_slot()) {
    outer_paused_ = outer_->slot_->withdraw() != Phase::kIdle;
  }
  innermost = this;
  // Even with no time left: the kernel may still sleep for its timer slack, and the launcher would
  // take that for a wait with no deadline.
  const bool is_endless = instant_ == kNever && !deadline.is_on_wall();
  if (!is_endless) {
    unblock_kicks();
    slot_ = claim_slot();
  }
  length_ = real_length(left, setting_, slot_ != nullptr || is_endless);
}

Wait::~Wait() { _pthread_cleanup_pop(&cleanup_, 1); }

void Wait::leave(void *self) {
  Wait &wait = *static_cast<Wait *>(self);
  wait.end();
  innermost = wait.outer_;
  if (std::exchange(wait.outer_paused_, false) && wait.outer_->has_slot()) {
    const Instant deadline = wait.outer_->deadline_.instant(region().clock);
    region().announce(*wait.outer_->slot_, deadline, Setting::held(0));
  }
}

const timespec *Wait::begin(timespec timeout, Setting setting) {
  if (slot_ == nullptr) {
    own_timeout_ = timeout;
    return &own_timeout_;
  }
  slot_->timeout = timeout;
  slot_->follows_wall = deadline_.is_on_wall();
  region().announce(*slot_, instant_, setting);
  if (region().clock.setting.load() != setting_ || region().clock.steps != steps_) {
    // The launcher may have ended, or stepped the wall clock, without seeing this wait. Time out,
    // and work it out again.
    length_ = 0;
    slot_->timeout = {};
  }
  return &slot_->timeout;
}

const timespec *Wait::relative() { return begin(to_timespec(length_), setting_); }

const timespec *Wait::absolute(clockid_t clock) {
  // A time of zero is in the past on any clock, and spares the caller the kernel's timer slack.
  const int64_t until = length_ == 0 ? 0 : to_duration(real_reading(clock)) + length_;
  return begin(to_timespec(until), setting_);
}

int Wait::milliseconds() {
  relative();
  return static_cast<int>(std::min<Duration>((length_ + kMillisecond - 1) / kMillisecond, INT_MAX));
}

void Wait::without_timeout() { begin({}, Setting::held(0)); }

void Wait::await_turn() {
  Instant owed = region().owed;
  if (owed >= instant_ || length_ == 0 || !has_slot() || !is_due()) {
    return;
  }
  const uint32_t state = slot_->state;
  if (phase_of(state) == Phase::kWaiting) {
    slot_->setting = Setting::held(0); // now it too needs a kick
    ring(region().doorbell);
    if (sleep_while(slot_->state, state, to_timespec(2 * kLongestTurn)) == -ETIMEDOUT) {
      region().owed.compare_exchange_strong(owed, kNever); // the launcher may have been killed
    }
  }
}

bool Wait::end() {
  if (!has_slot()) {
    return false;
  }
  const Phase left = slot_->withdraw();
  std::exchange(slot_, nullptr)->release();
  return left > Phase::kWaiting;
}

} // namespace curfew::warp
