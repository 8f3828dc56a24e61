#include "process/tree.h"

#include "kernel/pidfd.h"
#include "process/keeper/walk.h"
#include "process/pipe.h"
#include "process/procfs.h"

#include <sys/wait.h>

namespace curfew::process {
namespace {

using kernel::sys;

uint64_t start_time_of(pid_t pid) {
  const auto stat = stat_of(pid);
  return stat ? stat->start_time : 0;
}

} // namespace

int Tree::open() {
  auto channel = open_channel();
  channel_ = std::move(channel->reader);
  keepers_end_ = std::move(channel->writer);
  return channel.error();
}

int Tree::start(const Launch &launch) {
  auto child = start_keeper(launch, keepers_end_.get(), fd());
  close_fork_safely(keepers_end_);
  if (!child) {
    return child.error();
  }
  auto pidfd = kernel::open_pidfd(*child);
  keeper_ = pidfd.error() == -ESRCH ? 0 : *child;
  pidfd_ = std::move(*pidfd);
  if (!pidfd_ || kernel::signal_pidfd(pidfd_.get(), 0) != 0) {
    start_time_ = start_time_of(*child);
  }
  return 0;
}

bool Tree::take_notice() {
  if (gone()) {
    return false;
  }
  Notice notice{};
  long size = -ECONNRESET;
  // A keeper that leaves with orders unread causes this error once, ahead of its last notice.
  // A greeting is here only if it came late.
  while (size == -ECONNRESET || size == sizeof(Greeting)) {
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

int Tree::signal(int signal, Reach reach, Order::Unless unless, pid_t spared_group) const {
  return send({Order::Kind::kSignal, reach, signal, unless, spared_group});
}

void Tree::ask_to_stop(int signal, Reach reach, Order::Unless unless, pid_t spared_group) {
  send({Order::Kind::kStop, reach, signal, unless, spared_group});
  signal_keeper(SIGCONT);
}

void Tree::kill(Reach reach) {
  // If the order can't be sent, the keeper takes the end of its orders to mean the same.
  if (send({Order::Kind::kKill, reach, SIGKILL, Order::Unless::kNever, kNoGroup}) != 0) {
    sys(SYS_shutdown, fd(), SHUT_WR);
  }
  signal_keeper(SIGCONT);
  // While exec hangs, as it does on a dead file server, the keeper is held up with it.
  if (!start_decided() && keeper_is_ours()) {
    keeper::Walk walk(root_in_proc(), keeper::Walk::kChasing);
    while (walk.next()) {
      const bool sent = kernel::signal_process(walk.directory(), walk.pid(), SIGKILL) == 0;
      killed_here_ += sent && walk.stat().alive() ? 1U : 0U;
    }
  }
}

void Tree::move_keeper_out() const {
  send({Order::Kind::kMoveOut, Reach::kCommand, 0, Order::Unless::kNever, kNoGroup});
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
  return sys(SYS_waitid, P_PID, keeper_, &info, WEXITED | WNOHANG | WNOWAIT, nullptr) == 0 &&
         (start_time_ == 0 || start_time_ == start_time_of(keeper_));
}

void Tree::signal_keeper(int signal) const {
  if (keeper_is_ours()) {
    kernel::signal_process(pidfd_.get(), keeper_, signal);
  }
}

void Tree::release() {
  if (keeper_is_ours()) {
    // A host that has changed its user since may be unable to signal the keeper. One that has
    // stayed with survivors also leaves at the end of its orders.
    if (keeper_leaving_ && state_.survivors) {
      sys(SYS_shutdown, fd(), SHUT_WR);
    }
    if (kernel::signal_process(pidfd_.get(), keeper_, SIGKILL) == 0 || keeper_leaving_) {
      kernel::reap_child(pidfd_.get(), keeper_);
    }
  }
  keeper_ = 0;
}

void Tree::disown(bool becoming_keeper) {
  keeper_ = 0;
  channel_.reset();
  pidfd_.reset();
  if (!becoming_keeper) {
    keepers_end_.reset();
  }
}

} // namespace curfew::process
