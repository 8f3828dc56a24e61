#include "ending.h"

#include "clock_log.h"
#include "preload/text/messages.h"
#include "time/duration_text.h"

#include <csignal>
#include <sys/wait.h>

namespace curfew::warp {
namespace {

const char *doing(Thread &thread) {
  const bool is_off_processor = thread.read_call();
  thread.read_state();
  if (!is_off_processor || !thread.is_blocked()) {
    return "is working";
  }
  switch (thread.state == 'S' ? thread.call.number : BlockedCall::kNone) {
  case SYS_futex:
    return "waits for a lock, a condition or a thread";
  case SYS_wait4:
  case SYS_waitid:
    return "waits for a child";
  case SYS_clock_nanosleep:
    return "sleeps";
  case SYS_read:
  case SYS_readv:
  case SYS_recvfrom:
  case SYS_recvmsg:
    return "waits to read";
  case SYS_write:
  case SYS_writev:
  case SYS_sendto:
  case SYS_sendmsg:
    return "waits to write";
  default:
    return thread.state == 'T' ? "is stopped" : "is blocked";
  }
}

void signal_all(Tree &tree, int signal) {
  tree.find_everyone();
  for (const Process &process : tree.processes()) {
    if (is_descendant(process.id)) {
      kill(process.id, signal);
    }
  }
}

// Returns whether the launcher has no child left, and so, as a subreaper, no descendant.
bool await_all(Duration patience) {
  const timespec nap = to_timespec(kMillisecond);
  for (const int64_t give_up = real_now() + patience; real_now() < give_up;) {
    const pid_t reaped = waitpid(-1, nullptr, WNOHANG | __WALL);
    if (reaped < 0 && errno == ECHILD) {
      return true;
    }
    if (reaped == 0) {
      raw(SYS_nanosleep, &nap, nullptr);
    }
  }
  return false;
}

} // namespace

void explain_max(Duration max, Tree &tree, const std::optional<Waiter> &next) {
  constexpr uint64_t kMostNamed = 12;
  launch::complain("the run has lasted ", time::DurationText(max).c_str(),
                   " on the virtual clock, which is its --max, so it is being ended");
  if (next) {
    launch::complain("  the next deadline is for ", ThreadName(*next).c_str());
  }
  tree.find_everyone();
  uint64_t count = 0;
  for (const Process &process : tree.processes()) {
    for (Thread &thread : process.threads) {
      if (!thread.status().is_dead() && ++count <= kMostNamed) {
        launch::complain("  ", ThreadName(thread.id).c_str(), " ", doing(thread));
      }
    }
  }
  if (count > kMostNamed) {
    launch::complain("  and ", count - kMostNamed, " more");
  }
}

void end_tree(Tree &tree) {
  constexpr int kMostSweeps = 50;
  signal_all(tree, SIGTERM);
  bool has_ended = await_all(kSecond);
  for (int sweeps = 0; !has_ended && sweeps < kMostSweeps; ++sweeps) {
    signal_all(tree, SIGKILL);
    has_ended = await_all(100 * kMillisecond);
  }
  if (!has_ended) {
    launch::complain("warning: some of the tree's processes couldn't be ended");
  }
}

} // namespace curfew::warp
