#include "io/turn.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "kernel/poll.h"

#include <fcntl.h>
#include <pthread.h>

namespace curfew::io {
namespace {

constinit kernel::Lock turns_lock;
constinit kernel::List<Turn, &Turn::hook> turns;

[[gnu::constructor(kernel::kForkLeaves)]] void register_turn_fork_handlers() {
  pthread_atfork([] { turns_lock.lock(); }, [] { turns_lock.unlock(); },
                 [] {
                   turns = {};
                   turns_lock.unlock();
                 });
}

} // namespace

Turn::Turn(int fd, short events, const struct stat &file)
    : fd_(fd), events_(events), device_(file.st_dev), inode_(file.st_ino) {
  {
    const kernel::Guard guard(turns_lock);
    for (const Turn *rival = turns.front(); rival != nullptr; rival = rival->hook.next) {
      if (rival->device_ == device_ && rival->inode_ == inode_ && rival->events_ == events_) {
        return;
      }
    }
    turns.push_back(*this);
    listed_ = true;
  }
  // Only on sockets: programs lock terminals and devices themselves, and never let go.
  record_lock_ = S_ISSOCK(file.st_mode) ? set_record_lock(F_WRLCK) : -EOPNOTSUPP;
}

Turn::~Turn() {
  if (record_lock_ == 0) {
    set_record_lock(F_UNLCK);
  }
  if (listed_) {
    const kernel::Guard guard(turns_lock);
    turns.remove(*this);
  }
}

bool Turn::ready() const {
  pollfd polled{.fd = fd_, .events = events_, .revents = 0};
  return record_lock_ != -EAGAIN && record_lock_ != -EACCES && kernel::poll_now({&polled, 1}) > 0;
}

int Turn::set_record_lock(short type) const {
  const struct flock range {
    .l_type = type, .l_whence = SEEK_SET, .l_start = 0, .l_len = 1, .l_pid = 0
  };
  return kernel::sys_int(SYS_fcntl, fd_, F_SETLK, &range);
}

} // namespace curfew::io
