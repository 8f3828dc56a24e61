#include "process/tree.h"

#include "kernel/pidfd.h"
#include "process/descendants.h"
#include "process/pipe.h"
#include "process/shared_keeper.h"

#include <climits>
#include <cstring>
#include <sys/wait.h>

namespace curfew::process {
namespace {

using kernel::sys;
using kernel::sys_int;

// ThreadSanitizer turns vfork into fork, which is safe only after a fork that it has seen.
#ifdef __SANITIZE_THREAD__
constexpr bool kCanForkQuietly = false;
#else
constexpr bool kCanForkQuietly = true;
#endif

// A child with no exit signal sends no SIGCHLD, and plain wait calls don't see it. Emulators refuse
// to make one, with EINVAL.
int fork_quietly() { return kCanForkQuietly ? sys_int(SYS_clone, 0, 0, 0, 0, 0) : -EINVAL; }

uint64_t start_time_of(pid_t pid) {
  const auto stat = read_stat(AT_FDCWD, ProcPath("/proc/", pid, "/stat").c_str());
  return stat ? stat->start_time : 0;
}

} // namespace

int Tree::open() {
  auto channel = open_channel();
  channel_ = std::move(channel->reader);
  keepers_end_ = std::move(channel->writer);
  return channel.error();
}

int Tree::start(const Launch &launch, Memory memory) {
  const kernel::UniqueFd keepers_end = std::move(keepers_end_);
  const pid_t host = getpid();
  sigset_t all;
  sigset_t callers{};
  std::memset(&all, 0xff, sizeof all);
  // A keeper with SIGCHLD unblocked could miss the command's end.
  if (const int error = sys_int(SYS_rt_sigprocmask, SIG_SETMASK, &all, &callers, NSIG / CHAR_BIT)) {
    return error;
  }
  int child =
      memory == Memory::kShared ? start_shared_keeper(launch, keepers_end.get(), fd()) : -EINVAL;
  // A function needs the fork handlers to have run, or it couldn't even allocate.
  if (child == -EINVAL && launch.argv != nullptr) {
    child = fork_quietly();
  }
  if (child == -EINVAL) {
    host_can_reap_ = true;
    child = fork();
    child = child < 0 ? -errno : child;
  }
  if (child == 0) {
    channel_.reset();
    keep(launch, keepers_end.get(), host, Memory::kCopied);
  }
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &callers, nullptr, NSIG / CHAR_BIT);
  if (child < 0) {
    return child;
  }
  auto pidfd = kernel::open_pidfd(child);
  keeper_ = pidfd.error() == -ESRCH ? 0 : child;
  pidfd_ = std::move(*pidfd);
  if (host_can_reap_ && (!pidfd_ || kernel::signal_pidfd(pidfd_.get(), 0) != 0)) {
    start_time_ = root_in_proc() != 0 ? start_time_of(child) : 0;
  }
  return 0;
}

bool Tree::take_notice() {
  if (gone()) {
    return false;
  }
  Notice notice;
  long size = -ECONNRESET;
  // A keeper that leaves with orders unread causes this error once, ahead of its last notice.
  while (size == -ECONNRESET) {
    size = sys(SYS_recvfrom, fd(), &notice, sizeof notice, MSG_DONTWAIT, nullptr, nullptr);
  }
  if (size == sizeof notice) {
    state_ = notice;
    state_.killed = std::max(state_.killed, killed_here_);
  } else if (size != -EAGAIN) {
    give_up();
  }
  keeper_leaving_ = size >= 0 && gone();
  return size != -EAGAIN;
}

pid_t Tree::root_in_proc() const { return pid_in_proc() == getpid() ? keeper_ : 0; }

int Tree::send(Order order) const {
  const long sent =
      sys(SYS_sendto, fd(), &order, sizeof order, MSG_DONTWAIT | MSG_NOSIGNAL, nullptr, 0);
  const bool keeper_gone = sent == -EPIPE || sent == -ECONNRESET || sent == -ENOTCONN;
  return keeper_gone ? -ESRCH : static_cast<int>(std::min(sent, 0L));
}

int Tree::signal(int signal, Reach reach) const {
  return send({Order::Kind::kSignal, reach, signal});
}

void Tree::ask_to_stop(int signal, Reach reach) {
  send({Order::Kind::kStop, reach, signal});
  signal_keeper(SIGCONT);
}

void Tree::kill(Reach reach) {
  // If the order can't be sent, the keeper takes the end of its orders to mean the same.
  if (send({Order::Kind::kKill, reach, SIGKILL}) != 0) {
    sys(SYS_shutdown, fd(), SHUT_WR);
  }
  signal_keeper(SIGCONT);
  // While exec hangs, as it does on a dead file server, the keeper is held up with it.
  if (!start_decided() && keeper_is_ours()) {
    for_each_descendant(root_in_proc(), Walk::kAsFound, [&](const Member &member) {
      const bool sent = kernel::signal_process(member.directory, member.pid, SIGKILL) == 0;
      killed_here_ += sent && member.stat.alive() ? 1U : 0U;
    });
  }
}

void Tree::give_up() {
  state_.last = true;
  state_.survivors = true;
}

bool Tree::keeper_is_ours() const {
  if (keeper_ == 0) {
    return false;
  }
  const int answer = pidfd_ ? kernel::signal_pidfd(pidfd_.get(), 0) : -EBADF;
  if (answer == 0 || answer == -ESRCH) {
    return answer == 0;
  }
  siginfo_t info{};
  const int kind = host_can_reap_ ? 0 : static_cast<int>(__WCLONE);
  return sys(SYS_waitid, P_PID, keeper_, &info, WEXITED | WNOHANG | WNOWAIT | kind, nullptr) == 0 &&
         (start_time_ == 0 || start_time_ == start_time_of(keeper_));
}

void Tree::signal_keeper(int signal) const {
  if (keeper_is_ours()) {
    kernel::signal_process(pidfd_.get(), keeper_, signal);
  }
}

void Tree::release() {
  if (keeper_is_ours()) {
    // A host that has changed its user since may be unable to signal the keeper.
    if (kernel::signal_process(pidfd_.get(), keeper_, SIGKILL) == 0 || keeper_leaving_) {
      kernel::reap_child(pidfd_.get(), keeper_);
    }
  }
  keeper_ = 0;
}

void Tree::disown() {
  keeper_ = 0;
  channel_.reset();
}

} // namespace curfew::process
