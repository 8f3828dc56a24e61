#include "kernel/timerfd.h"

#include "kernel/syscall.h"

#include <csignal>
#include <cstdint>
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>

namespace curfew::kernel {

Result<UniqueFd> open_timerfd() {
  return adopt_internal(sys_int(SYS_timerfd_create, CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
}

int arm_timerfd(int fd, timespec at) {
  const itimerspec setting{.it_interval = {}, .it_value = at};
  return sys_int(SYS_timerfd_settime, fd, TFD_TIMER_ABSTIME, &setting, nullptr);
}

void fire_timerfd(int fd) {
  // TFD_IOC_SET_TICKS, whose header clashes with libc's. It needs CONFIG_CHECKPOINT_RESTORE.
  constexpr auto kSetTicks = _IOW('T', 0, uint64_t);
  const uint64_t ticks = 1;
  if (sys(SYS_ioctl, fd, kSetTicks, &ticks) == 0) {
    return;
  }
  // A time in the past still fires through an interrupt, a few microseconds from now.
  if (arm_timerfd(fd, {.tv_sec = 0, .tv_nsec = 1}) == 0) {
    pollfd timer{.fd = fd, .events = POLLIN, .revents = 0};
    timespec patience{.tv_sec = 0, .tv_nsec = 10'000'000};
    while (sys(SYS_ppoll, &timer, 1, &patience, nullptr, 0) == -EINTR) {
    }
  }
}

int arm_or_fire_timerfd(int fd, timespec at) {
  const int error = arm_timerfd(fd, at);
  if (error != 0) {
    fire_timerfd(fd);
  }
  return error;
}

// The signal for O_ASYNC means nothing to a timerfd, and no program would choose this one.
constexpr int kRenewedMark = SIGKILL;

bool is_renewed_timerfd(int fd) { return sys(SYS_fcntl, fd, F_GETSIG) == kRenewedMark; }

bool renew_timerfd(int fd) {
  UniqueFd inherited(fd);
  auto fresh = open_timerfd();
  if (!fresh || sys(SYS_fcntl, fresh->get(), F_SETSIG, kRenewedMark) < 0 ||
      sys(SYS_dup3, fresh->get(), fd, O_CLOEXEC) < 0) {
    return false;
  }
  inherited.release();
  return true;
}

} // namespace curfew::kernel
