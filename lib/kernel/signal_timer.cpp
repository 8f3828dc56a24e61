#include "kernel/signal_timer.h"

#include "kernel/syscall.h"

namespace curfew::kernel {

Result<SignalTimer> SignalTimer::open(int signal, Purpose purpose, pid_t thread) {
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = signal;
  event.sigev_value.sival_ptr = &purpose_of(purpose);
#ifdef sigev_notify_thread_id
  event.sigev_notify_thread_id = thread;
#else
  event._sigev_un._tid = thread;
#endif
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

void SignalTimer::disarm() const { set(id_, {}, false); }

int SignalTimer::set(int id, timespec at, bool repeat) {
  const itimerspec setting{.it_interval = {.tv_sec = 0, .tv_nsec = repeat ? 1'000'000 : 0},
                           .it_value = at};
  return sys_int(SYS_timer_settime, id, TIMER_ABSTIME, &setting, nullptr);
}

} // namespace curfew::kernel
