#include "policy/attempt.h"

#include "core/thread.h"
#include "kernel/fd.h"
#include "kernel/syscall.h"

#include <curfew/timer.h>
#include <fcntl.h>
#include <sys/socket.h>

namespace curfew::policy {

// A duplicate of the function's socket, so that the number that it was known by doesn't matter.
class WatchedSocket {
public:
  WatchedSocket(kernel::UniqueFd fd, WatchedSocket *earlier) : next(earlier), fd_(std::move(fd)) {}
  WatchedSocket(const WatchedSocket &) = delete;
  WatchedSocket &operator=(const WatchedSocket &) = delete;
  ~WatchedSocket() {
    curfew_unobserve(observer_);
    if (const curfew_timer timer = repeat_.load(); timer > 0) {
      curfew_timer_stop_wait(timer);
    }
  }

  int watch(curfew_token scope) {
    observer_ = curfew_observe(scope, on_stop, this);
    return observer_ < 0 ? static_cast<int>(observer_) : 0;
  }

  WatchedSocket *next;

private:
  int shut_down() const { return kernel::sys_int(SYS_shutdown, fd_.get(), SHUT_RDWR); }

  // A shutdown that comes just before a connect doesn't stop it, so then it is repeated.
  static void on_stop(void *watched, int /*reason*/) {
    auto &self = *static_cast<WatchedSocket *>(watched);
    if (self.shut_down() == -ENOTCONN) {
      curfew_timer_opts options{};
      options.size = sizeof options;
      options.name = CURFEW_CLOSEABLE;
      options.period = 5 * time::kMillisecond;
      const auto again = [](void *same) { static_cast<WatchedSocket *>(same)->shut_down(); };
      self.repeat_.store(
          curfew_timer_start_with(nullptr, curfew_in(options.period), again, watched, &options));
    }
  }

  kernel::UniqueFd fd_;
  curfew_observer observer_ = 0;
  kernel::Atomic<curfew_timer> repeat_{0};
};

int Attempt::watch_socket(int fd) {
  if (fd == -1) {
    forget_sockets();
    return 0;
  }
  int type = 0;
  socklen_t type_size = sizeof type;
  if (const int error =
          kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, SO_TYPE, &type, &type_size)) {
    return error;
  }
  if (const int stopped = curfew_check(); stopped != 0 || close_on_ == 0) {
    return stopped;
  }
  auto copy = kernel::adopt_internal(kernel::sys_int(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3));
  if (!copy) {
    return copy.error();
  }
  auto watched = kernel::make_box<WatchedSocket>(std::move(*copy), sockets_);
  if (const int error = watched ? watched->watch(close_on_) : -ENOMEM) {
    return error != -ESTALE ? error : -ECANCELED; // the closeable policy has left this work behind
  }
  sockets_ = watched.release();
  return 1;
}

void Attempt::forget_sockets() {
  while (sockets_ != nullptr) {
    kernel::Destroy{}(std::exchange(sockets_, sockets_->next));
  }
}

Outcome Attempt::conclude(int code) {
  forget_sockets();
  leave_scopes_inside(scope_);
  Outcome outcome;
  outcome.attempts = 1;
  outcome.retry_after = retry_after;
  outcome.value = Value(value, length, dispose_);
  outcome.set_code(code);
  // Code that was lied to can't be believed, and a library words an ended call in its own way.
  const core::Node &scope = *core::current.top;
  const bool was_ended = scope.interrupt.ends_calls() && scope.blocked_call != nullptr;
  if (scope.cut_short || (code < 0 && was_ended)) {
    outcome.stop_if_scope_has();
  }
  return outcome;
}

void leave_scopes_inside(curfew_token scope) {
  for (const core::Node *node = core::current.top; node != nullptr && node->below != nullptr;
       node = node->below) {
    if (node->below->handle.value() == scope) {
      const curfew_token outermost = node->handle.value();
      curfew_scope_cleanup(&outermost);
      return;
    }
    if (node->handle.value() == scope) {
      return;
    }
  }
}

} // namespace curfew::policy
