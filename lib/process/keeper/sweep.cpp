#include "process/keeper/sweep.h"

#include <csignal>
#include <fcntl.h>
#include <sys/wait.h>

namespace curfew::process::keeper {
namespace {

constexpr pid_t kPidsAhead = 16;

// A pid that was handed out just now, or 0.
CURFEW_CARRIED pid_t newest_pid() {
  const int child = call_int(SYS_clone, 0);
  if (child == 0) {
    end_process(0);
  }
  if (child > 0) {
    call(SYS_wait4, child, 0, __WALL);
  }
  return child > 0 ? child : 0;
}

enum class Kin { kStranger, kLiveChild, kDeadChild };

CURFEW_CARRIED Kin ask_after(idtype_t kind, pid_t pid) {
  CURFEW_UNSET siginfo_t ended;
  if (call(SYS_waitid, kind, pid, &ended, WEXITED | WNOHANG | WNOWAIT | __WALL) != 0) {
    return Kin::kStranger;
  }
  return ended.si_pid == 0 ? Kin::kLiveChild : Kin::kDeadChild;
}

struct Probe {
  int signal;
  bool resume;
  bool found_any;
  PidSet *counted;
  uint32_t count;

  // The newest come first, since they may be about to fork and go.
  CURFEW_CARRIED_INLINE void try_range(int64_t highest, pid_t lowest) {
    for (auto pid = static_cast<pid_t>(highest); pid >= lowest; --pid) {
      const Kin kin = ask_after(P_PID, pid);
      found_any = found_any || kin != Kin::kStranger;
      if (kin == Kin::kLiveChild && signal_child(pid, signal, resume) == 0) {
        count += counted == nullptr || counted->insert(pid) ? 1U : 0U;
      }
    }
  }
};

struct Listed {
  pid_t pid;
  uint64_t start_time;
};

} // namespace

CURFEW_CARRIED int send_signal(int pidfd, pid_t pid, int signal) {
  const int result = pidfd >= 0 ? call_int(SYS_pidfd_send_signal, pidfd, signal) : -EBADF;
  // A sandbox can refuse with any error, but these two answers come from the call itself.
  if (result == 0 || result == -ESRCH || pid <= 0) {
    return result;
  }
  return call_int(SYS_kill, pid, signal);
}

CURFEW_CARRIED int signal_child(pid_t child, int signal, bool resume) {
  const Fd pidfd(call_int(SYS_pidfd_open, child));
  const int result = send_signal(pidfd.get(), child, signal);
  if (result == 0 && resume) {
    send_signal(pidfd.get(), child, SIGCONT);
  }
  return result;
}

// Another pid namespace's /proc is of use only if its directories serve as pidfds.
CURFEW_CARRIED pid_t OwnWalk::usable_root() {
  const pid_t self = pid_in_proc();
  if (self == call(SYS_getpid)) {
    return self;
  }
  const Fd own(open_to_read(AT_FDCWD, CURFEW_CARRIED_TEXT("/proc/self")));
  return send_signal(own.get(), 0, 0) == 0 ? self : 0;
}

CURFEW_CARRIED bool OwnWalk::reopen(pid_t pid, uint64_t start_time, Fd &directory,
                                    Stat &stat) const {
  directory.reset(open(pid));
  return directory && read_stat(directory.get(), stat) && stat.start_time == start_time;
}

CURFEW_CARRIED uint32_t signal_children_blindly(int signal, bool resume, PidSet *counted) {
  CURFEW_UNSET Probe probe;
  clear(&probe, sizeof probe);
  probe.signal = signal;
  probe.resume = resume;
  probe.counted = counted;
  const pid_t self = call_int(SYS_getpid);
  const pid_t newest = newest_pid();
  if (newest > self) {
    probe.try_range(newest + kPidsAhead, self + 1);
  } else {
    // The numbers have started again from the bottom. The top is nearly always a power of two.
    pid_t top = 1;
    while (top < self) {
      top *= 2;
    }
    probe.try_range(least(newest + kPidsAhead, self), 1);
    probe.try_range(top, self + 1);
  }
  if (!probe.found_any && ask_after(P_ALL, 0) != Kin::kStranger) {
    probe.try_range(kPidLimit, 1);
  }
  return probe.count;
}

// The whole tree is listed first, so that a process that starts in answer doesn't get the signal.
CURFEW_CARRIED void signal_descendants(int signal) {
  CURFEW_UNSET OwnWalk walk(Walk::kListing);
  CURFEW_UNSET List<Listed> listed;
  while (walk.next()) {
    if (Listed *entry = listed.add()) {
      entry->pid = walk.pid();
      entry->start_time = walk.stat().start_time;
    }
  }
  for (size_t index = 0; index < listed.size(); ++index) {
    Fd directory;
    CURFEW_UNSET Stat stat;
    if (walk.reopen(listed[index].pid, listed[index].start_time, directory, stat)) {
      send_signal(directory.get(), walk.number_of(listed[index].pid), signal);
    }
  }
  if (listed.size() == 0) {
    signal_children_blindly(signal, false, nullptr);
  }
}

CURFEW_CARRIED void Killer::sweep(bool stalled) {
  met_.reserve();
  bool any_alive = false;
  CURFEW_UNSET OwnWalk walk(Walk::kChasing);
  while (walk.next()) {
    const bool first_time = met_.insert(walk.pid());
    if (walk.stat().alive()) {
      any_alive = true;
      killed_ += walk.signal(SIGKILL) == 0 && first_time ? 1U : 0U;
    }
  }
  // A /proc mounted with hidepid leaves out even our own children if they can't be traced.
  if (!walk.works() || (stalled && !any_alive)) {
    killed_ += signal_children_blindly(SIGKILL, false, &met_);
  }
}

} // namespace curfew::process::keeper
