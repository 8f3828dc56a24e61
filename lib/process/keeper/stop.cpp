#include "process/keeper/stop.h"

#include "process/keeper/protocol.h"
#include "process/keeper/sweep.h"

#include <csignal>
#include <sys/prctl.h>

namespace curfew::process::keeper {
namespace {

#define CURFEW_KEEPER_NAME CURFEW_CARRIED_TEXT("tree-keeper")

// A tree gets half its grace period to come to rest, and at most this. A process that waits inside
// the kernel may be stuck for good, or forking behind a lock; it gets a quarter of that time.
constexpr time::Duration kMostPatience = 4 * time::kSecond;
constexpr time::Duration kGlance = 50 * time::kMicrosecond;
// One that has run for this long with the signal blocked always has it so.
constexpr uint64_t kTicksOfNudging = 2;

CURFEW_CARRIED bool ask_keeper(int pidfd, pid_t pid, int signal, pid_t spared_group) {
  CURFEW_UNSET siginfo_t request;
  clear(&request, sizeof request);
  request.si_signo = kStopRequest;
  request.si_code = SI_QUEUE;
  request.si_value.sival_int = signal | (spared_group != kNoGroup ? kSparesGroup : 0);
  request.si_pid = spared_group;
  const bool sent = call(SYS_pidfd_send_signal, pidfd, kStopRequest, &request) == 0 ||
                    (pid != 0 && call(SYS_rt_sigqueueinfo, pid, kStopRequest, &request) == 0);
  return sent && send_signal(pidfd, pid, SIGCONT) == 0;
}

// 'R' if any thread is running, or else 'D' if any is stuck, or else 0.
CURFEW_CARRIED char unrest_of(int directory, const Stat &stat) {
  if (stat.threads <= 1) {
    return stat.state == 'R' || stat.state == 'D' ? stat.state : '\0';
  }
  char unrest = 0;
  const Fd tasks(open_to_read(directory, CURFEW_CARRIED_TEXT("task")));
  CURFEW_UNSET Numbers ids(tasks.get(), Numbers::kDirectory);
  for (int id = ids.next(); id >= 0 && unrest != 'R'; id = ids.next()) {
    CURFEW_UNSET const ProcPath path(id);
    const Fd task(open_to_read(tasks.get(), path.c_str()));
    CURFEW_UNSET Stat thread;
    if (task && read_stat(task.get(), thread) && (thread.state == 'R' || thread.state == 'D')) {
      unrest = thread.state;
    }
  }
  return unrest;
}

// If so, it runs none of its own code again once the signal is sent, and a fork under way fails.
CURFEW_CARRIED bool dies_at_once(const Stat &stat, int signal) {
  return stat.state == 'S' && (signal == SIGTERM || signal == SIGINT || signal == SIGHUP) &&
         ((stat.blocked | stat.ignored | stat.caught) & signal_bit(signal)) == 0;
}

struct Held {
  uint64_t start_time;
  pid_t pid;
  bool stopped; // by us
  bool was_busy;
  bool spared;
};

class Stopper {
public:
  CURFEW_CARRIED_INLINE Stopper(int signal, time::Duration grace, pid_t spared_group,
                                pid_t spared_child)
      : walk_(Walk::kChasing), signal_(signal), spared_group_(spared_group),
        spared_child_(spared_child), patience_(least(grace / 2, kMostPatience)),
        hurry_from_(read_clock(CLOCK_MONOTONIC) + patience_) {}
  CURFEW_CARRIED_INLINE ~Stopper() {}

  CURFEW_CARRIED uint32_t run();

private:
  CURFEW_CARRIED void hold();
  CURFEW_CARRIED void look_below(const Held &held);
  CURFEW_CARRIED void await_rest(int directory, Stat &stat) const;
  CURFEW_CARRIED void release(const Held &held);

  OwnWalk walk_;
  int signal_;
  pid_t spared_group_;
  pid_t spared_child_;
  time::Duration patience_;
  int64_t hurry_from_;
  List<Held> held_;
  PidSet running_; // those that weren't stopped, and so would see it if their children were
  bool met_any_ = false;
  uint32_t count_ = 0;
};

CURFEW_CARRIED uint32_t Stopper::run() {
  running_.reserve();
  for (size_t next = 0;;) {
    if (walk_.next_found()) {
      hold();
    } else if (next < held_.size()) {
      look_below(held_[next++]);
    } else if (!walk_.look_again()) {
      break;
    }
  }
  for (size_t left = held_.size(); left > 0; --left) {
    release(held_[left - 1]);
  }
  return met_any_ ? count_ : signal_children_blindly(signal_, signal_ != SIGCONT, nullptr);
}

CURFEW_CARRIED void Stopper::hold() {
  const Stat &stat = walk_.stat();
  const pid_t number = walk_.number_of(walk_.pid());
  met_any_ = true;
  if (!stat.alive() ||
      (is_keeper(stat) && ask_keeper(walk_.directory(), number, signal_, spared_group_))) {
    return;
  }
  const bool spared = number != 0 && (number == spared_child_ || stat.group == spared_group_);
  // Most of a large tree needs no holding. A parent does: the kernel sends SIGHUP to a group with
  // stopped members that its death leaves orphaned.
  const bool simple = !spared && dies_at_once(stat, signal_) && walk_.is_leaf();
  Held *held = simple ? nullptr : held_.add();
  if (held == nullptr) {
    count_ += walk_.signal(signal_) == 0 ? 1U : 0U;
    walk_.look_below(walk_.pid(), stat.threads);
    return;
  }
  held->pid = walk_.pid();
  held->start_time = stat.start_time;
  held->was_busy = stat.state == 'R' || stat.state == 'D';
  held->spared = spared;
  held->stopped = !running_.contains(stat.parent) && walk_.signal(SIGSTOP) == 0;
  if (!held->stopped) {
    running_.insert(held->pid);
  }
}

// A fork that is under way goes on after SIGSTOP, so the children are listed only once their parent
// is at rest. Shells, make and posix_spawn also block signals just before they fork. One that is
// caught so is let run a little, or it would fork after it was continued.
CURFEW_CARRIED void Stopper::look_below(const Held &held) {
  Fd directory;
  CURFEW_UNSET Stat stat;
  if (!walk_.reopen(held.pid, held.start_time, directory, stat)) {
    return;
  }
  bool busy = held.was_busy && stat.threads == 1;
  const uint64_t enough = stat.user_ticks + stat.system_ticks + kTicksOfNudging;
  for (time::Duration pause = kGlance; held.stopped; pause = least(2 * pause, time::kMillisecond)) {
    await_rest(directory.get(), stat);
    if (!busy || stat.state != 'T' || (stat.blocked & signal_bit(signal_)) == 0 ||
        stat.user_ticks + stat.system_ticks >= enough ||
        read_clock(CLOCK_MONOTONIC) >= hurry_from_) {
      break;
    }
    send_signal(directory.get(), walk_.number_of(held.pid), SIGCONT);
    nap(pause);
    busy = read_stat(directory.get(), stat) && stat.state != 'S';
    send_signal(directory.get(), walk_.number_of(held.pid), SIGSTOP);
    read_stat(directory.get(), stat);
  }
  walk_.look_below(held.pid, stat.threads);
}

CURFEW_CARRIED void Stopper::await_rest(int directory, Stat &stat) const {
  time::Duration stuck_for = 0;
  for (time::Duration pause = kGlance;; pause = least(2 * pause, time::kMillisecond)) {
    const char unrest = unrest_of(directory, stat);
    stuck_for += unrest == 'D' ? pause : 0;
    if (unrest == 0 || stuck_for > patience_ / 4 || read_clock(CLOCK_MONOTONIC) >= hurry_from_) {
      return;
    }
    nap(pause);
    if (!read_stat(directory, stat)) {
      return;
    }
  }
}

CURFEW_CARRIED void Stopper::release(const Held &held) {
  Fd directory;
  CURFEW_UNSET Stat stat;
  if (!walk_.reopen(held.pid, held.start_time, directory, stat)) {
    return;
  }
  const pid_t number = walk_.number_of(held.pid);
  const bool signalled = !held.spared && send_signal(directory.get(), number, signal_) == 0;
  count_ += signalled ? 1U : 0U;
  if (!signalled || signal_ != SIGCONT) {
    send_signal(directory.get(), number, SIGCONT);
  }
}

} // namespace

CURFEW_CARRIED bool show_as_keeper() {
  call(SYS_prctl, PR_SET_NAME, CURFEW_KEEPER_NAME);
  return set_ignored(kKeepersMark, true);
}

CURFEW_CARRIED bool is_keeper(const Stat &stat) {
  const char *name = CURFEW_KEEPER_NAME;
  size_t same = 0;
  while (name[same] != '\0' && name[same] == stat.name[same]) {
    ++same;
  }
  return name[same] == stat.name[same] && (stat.ignored & signal_bit(kKeepersMark)) != 0;
}

CURFEW_CARRIED uint32_t stop_descendants(int signal, time::Duration grace, pid_t spared_group,
                                         pid_t spared_child) {
  CURFEW_UNSET Stopper stopper(signal, grace, spared_group, spared_child);
  return stopper.run();
}

} // namespace curfew::process::keeper
