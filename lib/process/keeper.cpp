#include "process/keeper.h"

#include "process/shed.h"
#include "process/sweep.h"

#include <climits>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <utility>

namespace curfew::process {
namespace {

using kernel::sys;
using kernel::sys_int;

// A sweep can miss a process that is changing parents, so it is repeated, at growing intervals,
// whenever the deaths stop.
constexpr time::Duration kFirstRetry = 4 * time::kMillisecond;
// A tree that forks without end would otherwise keep the keeper from its orders.
constexpr int kMostReapedAtOnce = 256;

// SIGCHLD only has to interrupt the wait. Returns whether the host ignores it.
bool catch_sigchld() {
  struct sigaction ours {};
  struct sigaction hosts {};
  ours.sa_handler = [](int /*signal*/) {};
  ours.sa_flags = SA_NOCLDSTOP;
  sigaction(SIGCHLD, &ours, &hosts);
  return hosts.sa_handler == SIG_IGN;
}

class Keeper {
public:
  Keeper(int channel, pid_t host) : channel_(channel), host_(host) {}

  void start(Launch &launch) {
    launch.ignore_sigchld = catch_sigchld();
    adopts_orphans_ = sys(SYS_prctl, PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0;
    // This comes whenever our parent thread ends, so it is only a hint to look at our parent.
    sys(SYS_prctl, PR_SET_PDEATHSIG, SIGCHLD, 0, 0, 0);
    const Spawned spawned = spawn(launch, channel_);
    state_.failure = spawned.failure;
    if (spawned.failure.error != 0) {
      if (spawned.pid != 0) {
        sys(SYS_wait4, spawned.pid, nullptr, 0, nullptr);
      }
      leave();
    }
    state_.pid = spawned.pid;
    // A SIGKILL for the host's group must miss us. As for the session: from inside it we keep the
    // command's own group from counting as orphaned, and from outside we don't affect the host's.
    sys(launch.new_group ? SYS_setpgid : SYS_setsid, 0, 0);
    sys(SYS_prctl, PR_SET_NAME, "tree-keeper", 0, 0, 0);
    close_all_but({&channel_, 1});
    tell_host();
  }

  [[noreturn]] void serve() {
    for (;;) {
      if (!host_gone_ && parent_has_changed()) {
        lose_host();
      }
      const bool stalled = !wait_for_news();
      reap();
      take_orders();
      if (stalled) {
        retry();
      } else if (killing_ && missed_some_) {
        missed_some_ = false;
        killer_.sweep(false);
      }
    }
  }

private:
  // From inside a new pid namespace, the parent always shows as 0.
  bool parent_has_changed() const {
    const pid_t parent = getppid();
    return parent != host_ && parent != 0;
  }

  // Returns false if the interval between sweeps has passed without any.
  bool wait_for_news() const {
    sigset_t mask;
    sigfillset(&mask);
    sigdelset(&mask, SIGCHLD);
    pollfd orders{.fd = host_gone_ ? -1 : channel_, .events = POLLIN, .revents = 0};
    timespec limit = time::to_timespec(more_to_reap_ ? 0 : retry_after_);
    const bool timed = killing_ || more_to_reap_;
    return sys(SYS_ppoll, &orders, 1, timed ? &limit : nullptr, &mask, NSIG / CHAR_BIT) != 0 ||
           more_to_reap_;
  }

  void reap() {
    const bool had_ended = state_.ended;
    int reaped = 0;
    for (; reaped < kMostReapedAtOnce; ++reaped) {
      int status = 0;
      const int pid = sys_int(SYS_wait4, -1, &status, WNOHANG | __WALL, nullptr);
      if (pid == -ECHILD) {
        state_.survivors = asked_to_end_ && !adopts_orphans_;
        leave();
      }
      if (pid <= 0) {
        break;
      }
      if (pid == state_.pid && !state_.ended) {
        state_.ended = true;
        state_.wait_status = status;
      }
      if (killing_) {
        note_death(pid);
      }
    }
    more_to_reap_ = reaped == kMostReapedAtOnce;
    if (state_.ended != had_ended) {
      tell_host();
    }
  }

  void note_death(pid_t pid) {
    missed_some_ |= !killer_.expected(pid);
    retry_after_ = kFirstRetry;
    quiet_for_ = 0;
  }

  void retry() {
    quiet_for_ += retry_after_;
    if (quiet_for_ >= kPatienceAfterKill) {
      state_.survivors = true;
      leave();
    }
    retry_after_ *= 2;
    killer_.sweep(true);
  }

  void take_orders() {
    while (!host_gone_) {
      Order order{};
      const long size =
          sys(SYS_recvfrom, channel_, &order, sizeof order, MSG_DONTWAIT, nullptr, nullptr);
      if (size == -EAGAIN) {
        return;
      }
      size == sizeof order ? obey(order) : lose_host();
    }
  }

  void obey(const Order &order) {
    const bool stop = order.kind == Order::Kind::kStop;
    const bool kill = order.kind == Order::Kind::kKill;
    const bool resume = stop && order.signal != SIGKILL && order.signal != SIGCONT;
    asked_to_end_ |= stop || kill;
    uint32_t count = 0;
    if (order.reach == Reach::kCommand) {
      count = !state_.ended && signal_child(state_.pid, order.signal, resume) == 0 ? 1 : 0;
    } else if (order.signal == SIGKILL) {
      begin_killing();
    } else {
      count = signal_descendants(order.signal, resume);
    }
    state_.signalled += stop ? count : 0;
    killed_singly_ += kill ? count : 0;
  }

  void lose_host() {
    host_gone_ = true;
    begin_killing();
  }

  void begin_killing() {
    if (!std::exchange(killing_, true)) {
      killer_.sweep(false);
    }
  }

  void tell_host() {
    state_.killed = killer_.killed() + killed_singly_;
    sys(SYS_sendto, channel_, &state_, sizeof state_, MSG_NOSIGNAL | MSG_DONTWAIT, nullptr, 0);
  }

  [[noreturn]] void leave() {
    state_.last = true;
    tell_host();
    sys(SYS_exit_group, 0);
    __builtin_unreachable();
  }

  int channel_;
  pid_t host_;
  Notice state_;
  bool adopts_orphans_ = false;
  bool asked_to_end_ = false;
  bool host_gone_ = false;
  bool more_to_reap_ = false;

  bool killing_ = false;
  bool missed_some_ = false;
  Killer killer_;
  uint32_t killed_singly_ = 0;
  time::Duration retry_after_ = kFirstRetry;
  time::Duration quiet_for_ = 0;
};

} // namespace

void keep(Launch launch, int channel, pid_t host, Memory memory) {
  Keeper keeper(channel, host);
  keeper.start(launch);
  // A function's child holds the same pages anyway, and fork handlers may have started threads.
  if (memory == Memory::kCopied && launch.argv != nullptr) {
    shed_inherited_memory();
  }
  keeper.serve();
}

} // namespace curfew::process
