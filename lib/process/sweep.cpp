#include "process/sweep.h"

#include "kernel/pidfd.h"
#include "process/descendants.h"

#include <algorithm>
#include <bit>
#include <csignal>
#include <fcntl.h>
#include <sys/wait.h>

namespace curfew::process {
namespace {

constexpr pid_t kPidsAhead = 16;

int send(int pidfd, pid_t pid, int signal, bool resume) {
  const int result = kernel::signal_process(pidfd, pid, signal);
  if (result == 0 && resume) {
    kernel::signal_process(pidfd, pid, SIGCONT);
  }
  return result;
}

// A pid that was handed out just now, or 0.
pid_t newest_pid() {
  const int child = kernel::sys_int(SYS_clone, 0, 0, 0, 0, 0);
  if (child == 0) {
    kernel::sys(SYS_exit_group, 0);
  }
  if (child > 0) {
    kernel::reap_child(-1, child);
  }
  return std::max(child, 0);
}

// Without /proc, the one way to find our children is to ask after each number. Deeper descendants
// become our children as their parents die. Calls visit(pid) for those that are alive.
template <class Visit> void probe_for_children(Visit visit) {
  const auto look = [](idtype_t kind, pid_t pid, siginfo_t &ended) {
    constexpr int kOnlyLook = WEXITED | WNOHANG | WNOWAIT | __WALL;
    return kernel::sys(SYS_waitid, kind, pid, &ended, kOnlyLook, nullptr) == 0;
  };
  siginfo_t ended{};
  bool any = false;
  // The newest come first, since they may be about to fork and go.
  const auto probe = [&](pid_t highest, pid_t lowest) {
    for (pid_t pid = highest; pid >= lowest; --pid) {
      const bool ours = look(P_PID, pid, ended);
      any = any || ours;
      if (ours && ended.si_pid == 0) {
        visit(pid);
      }
    }
  };
  const pid_t self = getpid();
  const pid_t newest = newest_pid();
  if (newest > self) {
    probe(newest + kPidsAhead, self + 1);
  } else {
    // The numbers have started again from the bottom. The top is nearly always a power of two.
    probe(std::min(newest + kPidsAhead, self), 1);
    probe(static_cast<pid_t>(std::bit_ceil(static_cast<unsigned>(self))), self + 1);
  }
  if (!any && look(P_ALL, 0, ended)) {
    probe(kPidLimit, 1);
  }
}

// Calls visit(member, pid) with the number by which kill knows the member, or 0 if it doesn't.
template <class Visit> bool for_each_of_ours(Walk walk, Visit visit) {
  const pid_t self = pid_in_proc();
  const bool same_numbers = self == getpid();
  if (!same_numbers) {
    const kernel::UniqueFd own = open_at(AT_FDCWD, "/proc/self");
    if (!own || kernel::signal_pidfd(own.get(), 0) != 0) {
      return false;
    }
  }
  return for_each_descendant(
      self, walk, [&](const Member &member) { visit(member, same_numbers ? member.pid : 0); });
}

} // namespace

int signal_child(pid_t child, int signal, bool resume) {
  return send(kernel::open_pidfd(child)->get(), child, signal, resume);
}

uint32_t signal_descendants(int signal, bool resume) {
  uint32_t count = 0;
  bool any = false;
  for_each_of_ours(Walk::kListFirst, [&](const Member &member, pid_t pid) {
    any = true;
    count += member.stat.alive() && send(member.directory, pid, signal, resume) == 0 ? 1U : 0U;
  });
  if (!any) {
    probe_for_children(
        [&](pid_t pid) { count += signal_child(pid, signal, resume) == 0 ? 1U : 0U; });
  }
  return count;
}

void Killer::sweep(bool stalled) {
  met_.reserve();
  bool any_alive = false;
  const bool walked = for_each_of_ours(Walk::kAsFound, [&](const Member &member, pid_t pid) {
    const bool first_time = met_.insert(member.pid);
    if (member.stat.alive()) {
      any_alive = true;
      killed_ += send(member.directory, pid, SIGKILL, false) == 0 && first_time ? 1U : 0U;
    }
  });
  // A /proc mounted with hidepid leaves out even our own children if they can't be traced.
  if (!walked || (stalled && !any_alive)) {
    probe_for_children([&](pid_t pid) {
      killed_ += signal_child(pid, SIGKILL, false) == 0 && met_.insert(pid) ? 1U : 0U;
    });
  }
}

} // namespace curfew::process
