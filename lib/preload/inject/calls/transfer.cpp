#include "preload/inject/calls/transfer.h"

#include "kernel/poll.h"
#include "preload/hook/next.h"
#include "preload/inject/calls/attempt.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/schedule.h"
#include "preload/inject/scopes/refusal.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

CURFEW_NEXT(recv);
CURFEW_NEXT(send);

namespace curfew::preload {
namespace {

// An fd can poll as ready and still give EAGAIN, as a socket with a queued error report does.
constexpr int kWakesBeforePausing = 8;

bool shows(int fd, short events) {
  pollfd polled{.fd = fd, .events = events, .revents = 0};
  return kernel::poll_now({&polled, 1}) > 0 && (polled.revents & events) == events;
}

class Transfer {
public:
  explicit Transfer(const Request &request)
      : call_(request.call), fd_(request.fd), way_(request.way), flags_(request.flags) {}

  // Returns 0 if a rule or the scope concerns it, otherwise kUntouched or -errno.
  [[gnu::always_inline]] int classify(bool pipes_too) {
    constexpr int kNeverWait = MSG_OOB | MSG_ERRQUEUE;
    if ((flags_ & (way_ == kIn ? kNeverWait : int{MSG_FASTOPEN})) != 0) {
      return kUntouched;
    }
    Adopted adopted = connection_of(fd_);
    if (*adopted != nullptr && (*adopted)->phase.load() == Phase::kFresh) {
      adopted = adopt_if_connected(fd_, **adopted);
    }
    connection_ = *adopted;
    if (connection_ != nullptr) {
      // An expiry in another thread must not raise SIGPIPE in this one.
      owes_sigpipe_ = way_ == kOut && (flags_ & MSG_NOSIGNAL) == 0;
      flags_ |= way_ == kOut ? MSG_NOSIGNAL : 0;
      return 0;
    }
    if (!adopted || !scope_) {
      return adopted ? kUntouched : adopted.error();
    }
    struct stat status {};
    if (const int error = status_of(fd_, status)) {
      return error;
    }
    is_pipe_ = pipes_too && S_ISFIFO(status.st_mode);
    return is_pipe_ || S_ISSOCK(status.st_mode) ? 0 : kUntouched;
  }

  // For the attempts, which never block.
  int flags() const { return flags_ | MSG_DONTWAIT; }
  bool is_pipe() const { return is_pipe_; }

  // With `whole`, a blocking call goes on until `size` bytes have moved. As in the kernel, fds that
  // arrive in `received` end it early.
  template <class Attempt>
  ssize_t run(std::span<const iovec> buffers, size_t size, bool whole, const Attempt &attempt,
              msghdr *received = nullptr) {
    buffers_ = (flags_ & MSG_TRUNC) == 0 ? buffers : buffers.first(0);
    enough_ = whole ? size : std::min(size, low_mark());
    received_ = received;
    if (const int stopped = scope_.stopped(); stopped != 0 && !may_go_on()) {
      return refuse(stopped);
    }
    ssize_t result = 0;
    if (try_once(attempt, result)) {
      return result;
    }
    auto blocking = blocks();
    if (!blocking) {
      return outcome(blocking.error());
    }
    if (!*blocking) {
      return result > 0 ? found_full(result) : found_not_ready(result);
    }
    return wait_and_retry(attempt, result);
  }

private:
  // Returns whether `result` is the call's own. Otherwise it is that of the attempt.
  template <class Attempt>
  [[gnu::always_inline]] bool try_once(const Attempt &attempt, ssize_t &result) {
    result = admit();
    if (result == 0) {
      before_attempt();
      result = attempt(moved_);
    }
    if (result == -EAGAIN || result == -EINPROGRESS) {
      return false;
    }
    if (result <= 0) {
      result = outcome(explain(result));
      return true;
    }
    const bool done = took(static_cast<size_t>(result)) ||
                      (received_ != nullptr && for_each_fd(*received_, renew));
    result = done ? outcome(result) : result;
    return done;
  }

  template <class Attempt>
  [[gnu::noinline]] ssize_t wait_and_retry(const Attempt &attempt, ssize_t result) {
    BlockingWait wait(scope_, connection_, fd_, way_, {call_});
    for (int wakes = 0;; wakes = result > 0 ? 0 : wakes + 1) {
      // A short peek leaves the socket readable, so only its closing can be polled for.
      const bool short_peek = result > 0 && is_peek();
      if (short_peek && is_ready(fd_, POLLRDHUP)) {
        return result;
      }
      // Only a call that blocks sees the end of a datagram socket that has been shut down.
      if (wakes > 0 && way_ == kIn && connection_ == nullptr && !is_pipe_ && result == -EAGAIN &&
          shows(fd_, POLLRDHUP)) {
        return outcome(kUntouched);
      }
      // The kernel holds a poll back for the whole low mark, however much has been taken.
      const bool below_mark = low_mark() > 1 && (moved_ != 0 || scope_.idle_limit() != kForever);
      const bool in_vain = short_peek || below_mark || wakes > kWakesBeforePausing;
      if (const int error = in_vain ? wait.pause() : wait.until_ready()) {
        return short_peek ? result : outcome(error);
      }
      if (const int stopped = scope_.stopped()) {
        return moved_ != 0 ? outcome(0) : refuse(stopped);
      }
      if (moved_ != 0 && has_only_an_error()) {
        return outcome(0);
      }
      if (try_once(attempt, result)) {
        return result;
      }
    }
  }

  // A TCP call that has moved bytes leaves an error for the next. Another attempt would take it,
  // and the program would then see a clean end of file.
  bool has_only_an_error() const {
    return !is_pipe_ && shows(fd_, POLLERR | POLLHUP) && socket_option(fd_, SO_DOMAIN) != AF_UNIX &&
           (way_ == kOut || queued_bytes(fd_, SIOCINQ) == 0);
  }

  bool is_peek() const { return way_ == kIn && (flags_ & MSG_PEEK) != 0; }
  kernel::Result<bool> blocks() const {
    return (flags_ & MSG_DONTWAIT) == 0 ? is_blocking(fd_) : false;
  }
  // Bytes that have moved are always reported. The error comes again on the next call.
  ssize_t outcome(ssize_t error) const {
    return moved_ != 0 ? static_cast<ssize_t>(moved_) : error;
  }

  bool is_local() const { return is_pipe_ || (connection_ == nullptr && is_socket_pair(fd_)); }

  // In a stopped scope, programs still log, wake each other and drain their wake-up pipes.
  bool may_go_on() const {
    const bool local =
        is_local() || (way_ == kOut && (fd_ == STDOUT_FILENO || fd_ == STDERR_FILENO));
    return local && (way_ == kOut || !*blocks());
  }

  // The kernel fails a pipe, or a pair of message sockets, only when its other end has closed.
  ssize_t refuse(int stopped) const {
    const Refusal refusal(scope_, fd_);
    const bool can_fail =
        !is_local() || socket_option(fd_, SO_TYPE) == SOCK_STREAM || refusal.takes_errors();
    if (can_fail ? !refusal.in_vain() : refusal.is_early()) {
      return can_fail ? stopped : -EINTR;
    }
    return way_ == kIn ? Refusal::looking_whole(0) : -EPIPE;
  }

  // Returns 0 if the transfer may be tried.
  [[gnu::always_inline]] int admit() {
    if (connection_ == nullptr) {
      return 0;
    }
    if (const Deadline end = connection_->due({}).at; end != kNever && time_surely_left(end) == 0) {
      review(*connection_, fd_, {}, {call_}, time::now());
    }
    if (connection_->phase.load() == Phase::kExpired && report_if_expired(*connection_, fd_)) {
      return -ETIMEDOUT;
    }
    if (known_connection(fd_) != connection_) {
      return -ENOTSOCK;
    }
    return connection_->faulty && moved_ == 0 && connection_->phase.load() != Phase::kFresh
               ? admit_transfer(*connection_, fd_, way_, call_)
               : 0;
  }

  size_t low_mark() const {
    const bool has_one =
        way_ == kIn && config.has_low_marks && socket_option(fd_, SO_TYPE) == SOCK_STREAM;
    return has_one ? static_cast<size_t>(std::max(socket_option(fd_, SO_RCVLOWAT), 1)) : 1;
  }

  [[gnu::always_inline]] void before_attempt() {
    if (way_ == kOut && connection_ != nullptr && connection_->follows_dialogue) {
      heard_before_ = connection_->dialogue.bytes_received();
      unread_before_ = connection_->dialogue.is_opening() ? queued_bytes(fd_, SIOCINQ) : 0;
    }
  }

  // Shows the bytes that have just moved to the dialogue. Returns whether they ask anything.
  bool narrate(size_t count) {
    Dialogue &dialogue = connection_->dialogue;
    const auto show = [&](const uint8_t *data, size_t size) {
      way_ == kIn ? dialogue.received(data, size) : dialogue.sending(data, size);
    };
    size_t skip = moved_;
    for (const iovec &buffer : buffers_) {
      const size_t skipped = std::min(skip, buffer.iov_len);
      if (const size_t size = std::min(count, buffer.iov_len - skipped); size != 0) {
        show(static_cast<const uint8_t *>(buffer.iov_base) + skipped, size);
        count -= size;
      }
      skip -= skipped;
    }
    if (count != 0) {
      show(nullptr, count);
    }
    const bool asks = way_ == kOut && dialogue.sent(unread_before_);
    // Another thread may have read the answer before this one got back from the kernel.
    if (asks && dialogue.bytes_received() != heard_before_) {
      dialogue.give_up();
    }
    return asks;
  }

  // Returns whether that was enough.
  [[gnu::always_inline]] bool took(size_t count) {
    if (is_peek()) {
      return count >= enough_;
    }
    const bool asks = connection_ != nullptr && connection_->follows_dialogue && narrate(count);
    if (connection_ != nullptr && can_start_later(*connection_)) {
      connection_->progress(way_, count, asks, kAtNextWait);
      schedule_later(*connection_);
    } else if (connection_ != nullptr) {
      connection_->progress(way_, count, asks, time::now());
      schedule(*connection_);
    }
    scope_.note_progress();
    moved_ += count;
    return moved_ >= enough_;
  }

  // For an error or the end of the stream.
  ssize_t explain(ssize_t result) const {
    if (connection_ == nullptr) {
      return result;
    }
    if (result == -ENOTSOCK) {
      still_refers(fd_, *connection_);
      return kUntouched;
    }
    if (explain_failure(*connection_, fd_)) {
      return -ETIMEDOUT;
    }
    if (result == -EPIPE && owes_sigpipe_ && moved_ == 0) {
      raise(SIGPIPE);
    }
    return result;
  }

  ssize_t found_full(ssize_t count) {
    if (connection_ != nullptr && way_ == kOut) {
      connection_->look(way_, time::now());
      schedule(*connection_);
    }
    return count;
  }

  ssize_t found_not_ready(ssize_t error) {
    if (connection_ == nullptr) {
      return way_ == kIn && Refusal::was_hung_up(scope_, fd_) ? Refusal::looking_whole(0) : error;
    }
    const Deadline now = time::now();
    connection_->look(way_, now);
    review(*connection_, fd_, only(way_), {call_}, now);
    schedule(*connection_);
    return report_if_expired(*connection_, fd_) ? -ETIMEDOUT : error;
  }

  const char *call_;
  int fd_;
  Direction way_;
  int flags_;
  Scope scope_;
  Connection *connection_ = nullptr;
  bool is_pipe_ = false;
  bool owes_sigpipe_ = false;
  std::span<const iovec> buffers_; // empty if the bytes don't pass through the process
  size_t enough_ = 0;
  uint64_t heard_before_ = 0;
  uint64_t unread_before_ = 0;
  size_t moved_ = 0;
  msghdr *received_ = nullptr;
};

// A datagram goes whole or not at all, and MSG_WAITALL means nothing to it.
bool wants_whole(const Request &request) {
  return request.way == kOut ||
         ((request.flags & MSG_WAITALL) != 0 && socket_option(request.fd, SO_TYPE) == SOCK_STREAM);
}

} // namespace

ssize_t transfer(const Request &request, msghdr &message) {
  Transfer transfer(request);
  if (const int result = transfer.classify(!request.sockets_only)) {
    return result;
  }
  const ssize_t size = size_of(message);
  if (size <= 0) {
    return kUntouched;
  }
  const size_t control_room = message.msg_controllen;
  const auto attempt = [&](size_t moved) {
    return transfer.is_pipe()
               ? attempt_on_pipe(request, message, moved)
               : attempt_on_socket({request.call, request.fd, request.way, transfer.flags()},
                                   message, moved, control_room);
  };
  return transfer.run({message.msg_iov, message.msg_iovlen}, static_cast<size_t>(size),
                      wants_whole(request), attempt, request.way == kIn ? &message : nullptr);
}

ssize_t transfer(const Request &request, const void *buffer, size_t size) {
  Transfer transfer(request);
  if (const int result =
          size == 0 || size > SSIZE_MAX ? kUntouched : transfer.classify(!request.sockets_only)) {
    return result;
  }
  iovec only_buffer{.iov_base = const_cast<void *>(buffer), .iov_len = size};
  return transfer.run(
      {&only_buffer, 1}, size,
      wants_whole(request), [&](size_t moved) __attribute__((always_inline)) {
        if (!transfer.is_pipe()) {
          char *rest = static_cast<char *>(only_buffer.iov_base) + moved;
          const int flags = transfer.flags();
          return or_errno(request.way == kIn ? next_recv(request.fd, rest, size - moved, flags)
                                             : next_send(request.fd, rest, size - moved, flags));
        }
        msghdr message{};
        message.msg_iov = &only_buffer;
        message.msg_iovlen = 1;
        return attempt_on_pipe(request, message, moved);
      });
}

ssize_t transfer(const Request &request, const Mover &mover) {
  // These calls raise their own SIGPIPE.
  Transfer transfer({request.call, request.fd, request.way, request.flags | MSG_NOSIGNAL});
  if (const int result = mover.size == 0 ? kUntouched : transfer.classify(false)) {
    return result;
  }
  return transfer.run({}, mover.size, mover.whole,
                      [&](size_t moved) { return attempt_move(request, mover, moved); });
}

} // namespace curfew::preload
