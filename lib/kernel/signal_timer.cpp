#include "kernel/signal_timer.h"

#include "kernel/syscall.h"

namespace curfew::kernel {
namespace {

int set_signal_timer(int id, int flags, timespec first) {
  constexpr timespec kRepeat{.tv_sec = 0, .tv_nsec = 1'000'000};
  const itimerspec setting{.it_interval = kRepeat, .it_value = first};
  return sys_int(SYS_timer_settime, id, flags, &setting, nullptr);
}

} // namespace

Result<SignalTimer> SignalTimer::open(int signal, Purpose purpose) {
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = signal;
  event.sigev_value.sival_ptr = &purpose_of(purpose);
  event._sigev_un._tid = sys_int(SYS_gettid);
  SignalTimer timer;
  if (const int error = sys_int(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer.id_)) {
    timer.release();
    return Error{error};
  }
  return timer;
}

SignalTimer &SignalTimer::operator=(SignalTimer &&other) noexcept {
  const SignalTimer old(std::move(*this));
  id_ = other.release();
  return *this;
}

SignalTimer::~SignalTimer() {
  if (id_ >= 0) {
    sys(SYS_timer_delete, id_);
  }
}

int SignalTimer::arm(timespec at) const { return set_signal_timer(id_, TIMER_ABSTIME, at); }

void SignalTimer::disarm() const { set_signal_timer(id_, 0, {}); }

void SignalTimer::fire(int id) { set_signal_timer(id, 0, {.tv_sec = 0, .tv_nsec = 1}); }

} // namespace curfew::kernel
