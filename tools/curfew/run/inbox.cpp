#include "inbox.h"

#include "time/clock.h"

#include <cerrno>
#include <initializer_list>
#include <sys/signalfd.h>
#include <unistd.h>

namespace curfew::command {
namespace {

constexpr int kHarmless[] = {SIGWINCH, SIGURG, SIGCONT, SIGTSTP, SIGTTIN, SIGTTOU};

// Those that would end this process, less the ones that the caller has blocked.
sigset_t signals_to_forward(const sigset_t &blocked) {
  sigset_t set;
  sigemptyset(&set);
  const auto add = [&](int signal) {
    if (sigismember(&blocked, signal) == 0) {
      sigaddset(&set, signal);
    }
  };
  for (const int signal : {SIGINT,  SIGQUIT, SIGHUP,    SIGTERM, SIGPIPE, SIGUSR1, SIGUSR2,
                           SIGILL,  SIGTRAP, SIGABRT,   SIGBUS,  SIGFPE,  SIGSEGV, SIGXCPU,
                           SIGXFSZ, SIGSYS,  SIGVTALRM, SIGPROF, SIGPOLL, SIGPWR,  SIGSTKFLT}) {
    add(signal);
  }
  for (int signal = SIGRTMIN; signal <= SIGRTMAX; ++signal) {
    add(signal);
  }
  return set;
}

// A blocked signal is queued even if it is ignored. Asking when one comes spares every start some
// fifty system calls.
bool is_ignored(int signal) {
  struct sigaction action {};
  return sigaction(signal, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

sigset_t only(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  return set;
}

} // namespace

bool is_harmless(int signal) { return std::ranges::find(kHarmless, signal) != std::end(kHarmless); }

int Inbox::open(const Options &options) {
  const bool gnu = options.dialect == Dialect::kGnu;
  sigprocmask(SIG_BLOCK, nullptr, &callers_mask_);
  caught_ = signals_to_forward(callers_mask_);
  // A timer that sends SIGCONT goes off on time even if Ctrl-Z has stopped this process.
  wake_signal_ = gnu ? SIGCHLD : SIGCONT;
  sigaddset(&caught_, wake_signal_);
  sigaddset(&caught_, SIGALRM);
  if (gnu && options.signal != 0) {
    sigaddset(&caught_, options.signal);
  }
  if (options.idle != time::kForever && sigismember(&callers_mask_, SIGTSTP) == 0) {
    sigaddset(&caught_, SIGTSTP);
  }
  // A container's stop signal may be any, as WINCH is for Apache.
  init_ = options.init;
  for (const int signal : kHarmless) {
    if (init_ || (options.new_group && (suspends(signal) || signal == SIGWINCH))) {
      sigaddset(&caught_, signal);
    }
  }
  auto opened = kernel::adopt_internal([&] {
    const int fd = signalfd(-1, &caught_, SFD_CLOEXEC | SFD_NONBLOCK);
    return fd >= 0 ? fd : -errno;
  }());
  fd_ = std::move(*opened);
  sigprocmask(SIG_BLOCK, &caught_, nullptr);
  return opened.error();
}

void Inbox::set_timer(time::Deadline at) {
  if (!timer_ && at != time::kNever) {
    sigevent event{};
    event.sigev_notify = SIGEV_SIGNAL;
    event.sigev_signo = wake_signal_;
    if (timer_t timer{}; timer_create(CLOCK_MONOTONIC, &event, &timer) == 0) {
      timer_ = timer;
    }
  }
  if (timer_ && at != timer_due_) {
    itimerspec setting{};
    setting.it_value = at == time::kNever ? timespec{} : time::to_timespec(at.ns);
    if (timer_settime(*timer_, TIMER_ABSTIME, &setting, nullptr) == 0) {
      timer_due_ = at;
    }
  }
}

std::optional<Arrival> Inbox::wait(std::span<const int> fds, time::Deadline until,
                                   time::Deadline chore) {
  if (put_back_) {
    return std::exchange(put_back_, std::nullopt);
  }
  pollfd polled[1 + kMostWatched] = {{.fd = fd_.get(), .events = POLLIN, .revents = 0}};
  for (size_t index = 0; index < fds.size(); ++index) {
    polled[index + 1] = {.fd = fds[index], .events = POLLIN, .revents = 0};
  }
  // The timeout stands in for a timer that couldn't be had, or whose signal a stop has discarded.
  set_timer(until);
  until = std::min(until, chore);
  const timespec left = time::to_timespec(time::remaining(until));
  ppoll(polled, 1 + fds.size(), until == time::kNever ? nullptr : &left, nullptr);

  signalfd_siginfo info{};
  while (polled[0].revents != 0 && read(fd_.get(), &info, sizeof info) == sizeof info) {
    const auto signal = static_cast<int>(info.ssi_signo);
    // Our own signals to the group come back, and a message to a closed pipe raises SIGPIPE.
    const bool own = info.ssi_code == SI_USER && static_cast<pid_t>(info.ssi_pid) == getpid();
    const bool wake_up = signal == wake_signal_ && !(init_ && info.ssi_code == SI_USER);
    if (!wake_up && !own && !is_ignored(signal)) {
      const bool key = signal == SIGINT || signal == SIGQUIT || is_harmless(signal);
      return Arrival{.signal = signal,
                     .from_terminal = key && info.ssi_code == SI_KERNEL,
                     .sender = static_cast<pid_t>(info.ssi_pid)};
    }
  }
  return std::nullopt;
}

void Inbox::discard(int signal) {
  const sigset_t set = only(signal);
  const timespec at_once{};
  sigtimedwait(&set, nullptr, &at_once);
}

void Inbox::mute(int signal) {
  if (signal != 0 && signal != wake_signal_) {
    sigdelset(&caught_, signal);
    signalfd(fd_.get(), &caught_, 0);
  }
}

void Inbox::suspend(int signal, time::Deadline until) {
  const sigset_t stop = only(signal);
  raise(signal);
  set_timer(until);
  sigprocmask(SIG_UNBLOCK, &stop, nullptr);
  sigprocmask(SIG_BLOCK, &stop, nullptr);
}

} // namespace curfew::command
