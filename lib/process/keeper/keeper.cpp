#include "process/keeper/keeper.h"

#include "process/keeper/meter.h"
#include "process/keeper/stop.h"
#include "process/keeper/sweep.h"

#include <csignal>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>

namespace curfew::process::keeper {
namespace {

// A sweep can miss a process that is changing parents, so it is repeated, at growing intervals,
// whenever the deaths stop.
constexpr time::Duration kFirstRetry = 4 * time::kMillisecond;
// A tree that forks without end would otherwise keep the keeper from its orders.
constexpr int kMostReapedAtOnce = 256;
// How often signals are looked for where a sandbox refuses signalfd.
constexpr time::Duration kPollInterval = 5 * time::kMillisecond;
constexpr int64_t kNotDue = INT64_MAX;
constexpr uint64_t kAwaited = uint64_t{1} << (SIGCHLD - 1) | uint64_t{1} << (kStopRequest - 1);

class Keeper {
public:
  CURFEW_CARRIED_INLINE Keeper(const Spawner &spawner, Notice &state, int64_t borrowed_peak,
                               Image *image)
      : plan_(spawner.plan()), image_(image), state_(state),
        meter_(plan_, state.usage, borrowed_peak), adopts_orphans_(spawner.adopts_orphans()) {}
  CURFEW_CARRIED_INLINE ~Keeper() {}

  [[noreturn]] CURFEW_CARRIED void serve();
  [[noreturn]] CURFEW_CARRIED void leave();

private:
  CURFEW_CARRIED void wait_for_news() const;
  CURFEW_CARRIED void take_requests();
  CURFEW_CARRIED void reap();
  CURFEW_CARRIED void take_orders();
  CURFEW_CARRIED void move_out() const;
  CURFEW_CARRIED void obey(const Order &order);
  CURFEW_CARRIED bool signal_command(int signal, bool resume, pid_t spared_group) const;
  CURFEW_CARRIED void stop(int signal, Reach reach, pid_t spared_group);
  CURFEW_CARRIED void obey_outer_run();
  CURFEW_CARRIED void do_what_is_due();
  CURFEW_CARRIED void begin_killing();
  CURFEW_CARRIED void tell_host();

  const Plan &plan_;
  Image *image_;
  Notice &state_;
  Meter meter_;
  Fd signals_;
  bool adopts_orphans_;
  bool host_gone_ = false;
  bool more_to_reap_ = false;

  bool asked_to_end_ = false;
  bool tree_asked_ = false;     // to stop; otherwise at most the command has been
  uint64_t asked_with_ = 0;     // the signals, an outer run's included
  int64_t outer_due_ = kNotDue; // when an outer run's request is to be carried out
  pid_t outer_spares_ = kNoGroup;

  Killer killer_;
  uint32_t killed_singly_ = 0;
  bool killing_ = false;
  bool missed_some_ = false;
  int64_t last_death_ = 0;
  int64_t retry_due_ = kNotDue;
};

CURFEW_CARRIED void Keeper::serve() {
  const uint64_t awaited = kAwaited;
  signals_.reset(call_int(SYS_signalfd4, -1, &awaited, sizeof awaited, O_CLOEXEC));
  tell_host();
  more_to_reap_ = plan_.command != 0; // a SIGCHLD may have been lost in the move
  for (;;) {
    // From inside a new pid namespace, the parent always shows as 0.
    if (const long parent = call(SYS_getppid); parent != plan_.host && parent != 0) {
      host_gone_ = true;
    }
    if (host_gone_ && state_.last) {
      end_process(0);
    }
    if (host_gone_) {
      begin_killing();
    }
    wait_for_news();
    take_requests();
    reap();
    take_orders();
    do_what_is_due();
  }
}

CURFEW_CARRIED void Keeper::wait_for_news() const {
  CURFEW_UNSET pollfd sources[2];
  sources[0].fd = host_gone_ ? -1 : plan_.channel;
  sources[1].fd = signals_.get();
  sources[0].events = sources[1].events = POLLIN;
  const int64_t due = least(least(retry_due_, outer_due_), meter_.due());
  time::Duration length = due == kNotDue ? due : most(due - read_clock(CLOCK_MONOTONIC), 0);
  length = more_to_reap_ ? 0 : least(length, signals_ ? kNotDue : kPollInterval);
  CURFEW_UNSET timespec limit;
  limit.tv_sec = length / time::kSecond;
  limit.tv_nsec = length % time::kSecond;
  call(SYS_ppoll, &sources, 2, length != kNotDue ? &limit : nullptr);
}

CURFEW_CARRIED void Keeper::take_requests() {
  CURFEW_UNSET siginfo_t info;
  while (take_signal(signal_bit(kStopRequest), &info) != 0) {
    const int signal = info.si_value.sival_int & ~kSparesGroup;
    if (info.si_code != SI_QUEUE || signal <= 0 || signal > kStopRequest) {
      continue;
    }
    outer_spares_ = (info.si_value.sival_int & kSparesGroup) != 0 ? info.si_pid : kNoGroup;
    // An outer run that sends a signal again means it, but a first one adds nothing to ours.
    if (state_.outer_signal != 0 && outer_due_ == kNotDue) {
      stop(signal, Reach::kTree, outer_spares_);
    } else if (state_.outer_signal == 0) {
      state_.outer_signal = signal;
      outer_due_ = read_clock(CLOCK_MONOTONIC) + plan_.hold_back;
      tell_host();
    }
    asked_with_ |= signal_bit(signal);
  }
}

CURFEW_CARRIED void Keeper::reap() {
  take_signal(signal_bit(SIGCHLD), nullptr);
  const bool had_ended = state_.ended;
  const uint32_t stops = state_.stops;
  const int flags = WNOHANG | __WALL | (plan_.tells_of_stops ? WUNTRACED : 0);
  int reaped = 0;
  for (; reaped < kMostReapedAtOnce; ++reaped) {
    int status = 0;
    const int pid = call_int(SYS_wait4, -1, &status, flags);
    if (pid == -ECHILD) {
      state_.survivors = asked_to_end_ && !adopts_orphans_;
      leave();
    }
    if (pid <= 0) {
      break;
    }
    const bool command = pid == state_.pid && !state_.ended;
    if (WIFSTOPPED(status)) {
      state_.stopped_by = command ? WSTOPSIG(status) : state_.stopped_by;
      state_.stops += command ? 1 : 0;
      continue;
    }
    if (command) {
      state_.ended = true;
      state_.wait_status = status;
    }
    if (killing_ && !state_.last) {
      missed_some_ |= !killer_.expected(pid);
      last_death_ = read_clock(CLOCK_MONOTONIC);
      retry_due_ = last_death_ + kFirstRetry;
    }
  }
  more_to_reap_ = reaped == kMostReapedAtOnce;
  if (state_.ended != had_ended && !tree_asked_ && !killing_) {
    meter_.look(); // what is left may be let go, and never reaped here
  }
  if (state_.ended != had_ended || state_.stops != stops) {
    tell_host();
  }
}

CURFEW_CARRIED void Keeper::take_orders() {
  while (!host_gone_) {
    CURFEW_UNSET Order order;
    const long size = call(SYS_recvfrom, plan_.channel, &order, sizeof order, MSG_DONTWAIT);
    if (size == -EAGAIN) {
      return;
    }
    host_gone_ = size != sizeof order;
    if (!host_gone_) {
      // An outer keeper asks us before it signals our host, whose order may be the echo of that.
      take_requests();
      order.kind == Order::Kind::kMoveOut ? move_out() : obey(order);
    }
  }
}

// Children and pending signals survive an exec. Our own records don't, so there must be none yet.
CURFEW_CARRIED void Keeper::move_out() const {
  if (image_ != nullptr && !asked_to_end_ && !killing_ && asked_with_ == 0 && !state_.ended &&
      state_.stops == 0) {
    image_->head.plan.command = state_.pid;
    image_->head.plan.signs_deadline = false;
    image_->words[0] = nullptr;
    try_to_execute(*image_);
  }
}

CURFEW_CARRIED void Keeper::obey(const Order &order) {
  if (order.kind == Order::Kind::kStop && outer_due_ != kNotDue) {
    obey_outer_run(); // the host has had its look
  }
  // We are in no group of the host's. If we have the signal too, it wasn't sent to the group but to
  // chosen processes, and there is no telling which.
  const pid_t spared_group =
      order.spared_group != kNoGroup && take_signal(signal_bit(order.signal), nullptr) == 0
          ? order.spared_group
          : kNoGroup;
  if ((order.unless == Order::Unless::kAskedToStop && asked_with_ != 0) ||
      (order.unless == Order::Unless::kAskedSo && (asked_with_ & signal_bit(order.signal)) != 0)) {
    return;
  }
  const bool kill = order.kind == Order::Kind::kKill;
  asked_to_end_ |= kill;
  if (order.signal == SIGKILL && order.reach == Reach::kTree) {
    begin_killing();
  } else if (order.kind == Order::Kind::kStop) {
    stop(order.signal, order.reach, spared_group);
  } else if (order.reach == Reach::kTree) {
    signal_descendants(order.signal);
  } else if (order.reach == Reach::kGroup && !state_.ended) {
    call(SYS_kill, -state_.pid, order.signal);
  } else if (signal_command(order.signal, false, spared_group)) {
    killed_singly_ += kill ? 1 : 0;
  }
}

CURFEW_CARRIED bool Keeper::signal_command(int signal, bool resume, pid_t spared_group) const {
  return !state_.ended &&
         (spared_group == kNoGroup || call(SYS_getpgid, state_.pid) != spared_group) &&
         signal_child(state_.pid, signal, resume) == 0;
}

CURFEW_CARRIED void Keeper::stop(int signal, Reach reach, pid_t spared_group) {
  if (reach == Reach::kTree) {
    const bool command_had_one = asked_to_end_ && !tree_asked_ && !state_.ended;
    state_.signalled +=
        stop_descendants(signal, plan_.grace, spared_group, command_had_one ? state_.pid : 0);
    tree_asked_ = true;
  } else if (signal_command(signal, signal != SIGCONT, spared_group)) {
    ++state_.signalled;
  }
  asked_to_end_ = true;
  asked_with_ |= signal_bit(signal);
}

CURFEW_CARRIED void Keeper::obey_outer_run() {
  outer_due_ = kNotDue;
  const int signal = plan_.chosen_signal != 0 ? plan_.chosen_signal : state_.outer_signal;
  if (!tree_asked_ && !killing_) {
    stop(signal, Reach::kTree, outer_spares_);
  }
}

CURFEW_CARRIED void Keeper::do_what_is_due() {
  const int64_t now = read_clock(CLOCK_MONOTONIC);
  if (now >= outer_due_) {
    obey_outer_run();
  }
  if (now >= meter_.due()) {
    meter_.look();
    if (meter_.over_cpu_limit() && !state_.over_cpu_limit) {
      state_.over_cpu_limit = true;
      tell_host();
    }
  }
  if (now >= retry_due_ && now - last_death_ >= kPatienceAfterKill) {
    // We stay until the host has finished, so that it can still find the survivors below us.
    retry_due_ = kNotDue;
    state_.survivors = true;
    state_.last = true;
    meter_.look();
    tell_host();
  } else if (now >= retry_due_) {
    killer_.sweep(true);
    retry_due_ = least(now + (now - last_death_), last_death_ + kPatienceAfterKill);
  } else if (missed_some_) {
    missed_some_ = false;
    killer_.sweep(false);
  }
}

CURFEW_CARRIED void Keeper::begin_killing() {
  if (!killing_) {
    killing_ = true;
    killer_.sweep(false);
    last_death_ = read_clock(CLOCK_MONOTONIC);
    retry_due_ = last_death_ + kFirstRetry;
  }
}

CURFEW_CARRIED void Keeper::tell_host() {
  state_.killed = killer_.killed() + killed_singly_;
  if (state_.ended) {
    meter_.count_reaped();
  }
  call(SYS_sendto, plan_.channel, &state_, sizeof state_, MSG_NOSIGNAL | MSG_DONTWAIT);
}

CURFEW_CARRIED void Keeper::leave() {
  state_.last = true;
  tell_host();
  end_process(0);
}

} // namespace

CURFEW_CARRIED void keep(const Spawner &spawner, int64_t borrowed_peak, Image *image) {
  CURFEW_UNSET Notice state;
  clear(&state, sizeof state);
  CURFEW_UNSET Keeper keeper(spawner, state, borrowed_peak, image);
  if (spawner.failure().error != 0) {
    state.failure.step = spawner.failure().step;
    state.failure.error = spawner.failure().error;
    if (spawner.pid() != 0) {
      call(SYS_wait4, spawner.pid());
    }
    keeper.leave();
  }
  state.pid = spawner.pid();
  // A SIGKILL for the host's group must miss us. As for the session: from inside it we keep the
  // command's own group from counting as orphaned, and from outside we don't affect the host's.
  call(spawner.plan().new_group ? SYS_setpgid : SYS_setsid, 0, 0);
  close_all_but(&spawner.plan().channel, 1);
  call(SYS_chdir, CURFEW_CARRIED_TEXT("/"));
  keeper.serve();
}

} // namespace curfew::process::keeper
