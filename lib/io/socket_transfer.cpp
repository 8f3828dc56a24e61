#include "io/socket_transfer.h"

#include "core/check.h"
#include "io/connection.h"
#include "io/waiter.h"
#include "kernel/message.h"
#include "kernel/socket_option.h"

#include <sys/ioctl.h>

namespace curfew::io {
namespace {

using kernel::buffers_of;
using kernel::message_of;

bool must_wait(ssize_t result) { return result == -EAGAIN || result == -EINTR; }

class Receive {
public:
  Receive(int fd, int flags, msghdr &message)
      : fd_(fd), flags_(flags), message_(message), control_room_(message.msg_controllen),
        waiter_(fd, POLLIN | POLLRDHUP, "read") {}

  ssize_t attempt() { return attempt(message_); }

  ssize_t finish(ssize_t result) {
    if ((flags_ & MSG_DONTWAIT) != 0 || never_waits()) {
      return result;
    }
    // Bytes that come to TCP below its low mark wake nobody, but they are progress.
    if (core::idle_limit().length != time::kForever &&
        kernel::socket_option(fd_, SO_RCVLOWAT) > 1) {
      waiter_.watch_backlog();
    }
    if ((flags_ & MSG_PEEK) == 0) {
      waiter_.take_turns();
    }
    while (must_wait(result)) {
      if (result == -EAGAIN && waiter_.saw(POLLRDHUP)) {
        return end_of_datagrams();
      }
      if (const int error = waiter_.wait_ready()) {
        return error;
      }
      result = attempt();
    }
    return result > 0 ? reach_low_mark(static_cast<size_t>(result)) : result;
  }

private:
  ssize_t attempt(msghdr &message) const {
    return kernel::receive_message(fd_, message, flags_ | MSG_DONTWAIT);
  }

  // The sockets that have no urgent data, or no error queue, ignore the flag.
  bool never_waits() const {
    const int domain =
        (flags_ & MSG_ERRQUEUE) != 0 ? kernel::socket_option(fd_, SO_DOMAIN) : AF_UNIX;
    return (domain != AF_UNIX && domain != AF_NETLINK) ||
           ((flags_ & MSG_OOB) != 0 && kernel::socket_option(fd_, SO_TYPE) == SOCK_STREAM);
  }

  // Once shut down, a datagram socket still gives EAGAIN where a blocking call would give this.
  ssize_t end_of_datagrams() {
    message_.msg_namelen = message_.msg_name != nullptr ? 0 : message_.msg_namelen;
    message_.msg_controllen = 0;
    message_.msg_flags = flags_ & MSG_CMSG_CLOEXEC;
    return 0;
  }

  // How much a blocking call would wait for, given that it has `moved`.
  size_t low_mark(size_t moved, size_t size) const {
    const int mark = moved < size ? kernel::socket_option(fd_, SO_RCVLOWAT) : 0;
    const bool applies =
        mark > 1 && kernel::socket_option(fd_, SO_TYPE) == SOCK_STREAM &&
        ((flags_ & MSG_PEEK) == 0 || kernel::socket_option(fd_, SO_DOMAIN) != AF_UNIX);
    return applies ? std::min(static_cast<size_t>(mark), size) : 0;
  }

  // MSG_DONTWAIT ignores SO_RCVLOWAT. As in the kernel, ancillary data ends the call.
  ssize_t reach_low_mark(size_t moved) {
    const size_t size = size_of(buffers_of(message_));
    const size_t goal = low_mark(moved, size);
    while (moved < goal && message_.msg_controllen == 0 && (message_.msg_flags & MSG_CTRUNC) == 0) {
      waiter_.note_progress();
      const size_t before = moved;
      while (moved == before) {
        const bool ended = waiter_.saw(POLLRDHUP | POLLHUP);
        if (ended || waiter_.wait_ready() != 0) {
          return static_cast<ssize_t>(moved);
        }
        moved = take_more(moved, size);
      }
    }
    return static_cast<ssize_t>(moved);
  }

  size_t take_more(size_t moved, size_t size) {
    // With nothing queued, a try would use up the error that the next call has to give.
    int queued = 0;
    if (kernel::sys(SYS_ioctl, fd_, FIONREAD, &queued) == 0 && queued == 0) {
      return moved;
    }
    const size_t kept = (flags_ & MSG_PEEK) != 0 ? 0 : moved;
    Part part;
    msghdr rest = message_of(part.of(buffers_of(message_), kept, size));
    rest.msg_control = message_.msg_control;
    rest.msg_controllen = control_room_;
    const ssize_t result = attempt(rest);
    if (result <= 0) {
      return moved;
    }
    message_.msg_controllen = rest.msg_controllen;
    message_.msg_flags |= rest.msg_flags;
    return kept + static_cast<size_t>(result);
  }

  int fd_;
  int flags_;
  msghdr &message_;
  decltype(msghdr::msg_controllen) control_room_;
  Waiter waiter_;
};

class Send {
public:
  Send(int fd, int flags, const msghdr &message)
      : fd_(fd), flags_(flags), message_(message), waiter_(fd, POLLOUT, "write") {}

  ssize_t attempt() { return attempt(message_); }

  ssize_t finish(ssize_t result) {
    if ((flags_ & MSG_DONTWAIT) != 0) {
      return result;
    }
    waiter_.watch_backlog();
    const bool opens = (flags_ & MSG_FASTOPEN) != 0 && message_.msg_name != nullptr;
    if (result == -EINPROGRESS || (opens && (result >= 0 || result == -EALREADY) && is_stream())) {
      const auto sent = static_cast<size_t>(std::max<ssize_t>(result, 0));
      const auto *peer = static_cast<const sockaddr *>(opens ? message_.msg_name : nullptr);
      if (const int error = finish_connecting(waiter_, fd_, peer, message_.msg_namelen)) {
        // What went with the SYN is lost with a connection that fails, but not with the scope.
        return curfew_check() == error ? count_or(sent, error) : error;
      }
      flags_ &= ~MSG_FASTOPEN;
      result = sent != 0 ? result : attempt();
    }
    while (must_wait(result)) {
      if (const int error = waiter_.wait_ready()) {
        return error;
      }
      result = attempt();
    }
    // Each call with MSG_ZEROCOPY has a number, by which the caller knows its buffer to be free.
    const bool goes_on = result > 0 && (flags_ & MSG_ZEROCOPY) == 0;
    return goes_on ? send_rest(static_cast<size_t>(result)) : result;
  }

private:
  ssize_t attempt(const msghdr &message) const {
    return kernel::send_message(fd_, message, flags_ | MSG_DONTWAIT | MSG_NOSIGNAL);
  }

  bool is_stream() const { return kernel::socket_option(fd_, SO_TYPE) == SOCK_STREAM; }

  // The address and the ancillary data have gone with the first bytes.
  ssize_t send_rest(size_t moved) {
    const size_t size = size_of(buffers_of(message_));
    for (bool full = true; moved < size;) {
      if ((full ? waiter_.wait_ready() : waiter_.check()) != 0) {
        break;
      }
      // After a hang-up, TCP keeps its error for the next call, and a Unix socket uses it up.
      if (waiter_.saw(POLLHUP)) {
        if (kernel::socket_option(fd_, SO_DOMAIN) == AF_UNIX) {
          kernel::socket_error(fd_);
        }
        break;
      }
      Part part;
      const Buffers rest = part.of(buffers_of(message_), moved, size);
      const ssize_t result = attempt(message_of(rest));
      if (result <= 0 && !must_wait(result)) {
        break;
      }
      full = result < static_cast<ssize_t>(size_of(rest));
      if (result > 0) {
        moved += static_cast<size_t>(result);
        waiter_.note_progress();
      }
    }
    return static_cast<ssize_t>(moved);
  }

  int fd_;
  int flags_;
  const msghdr &message_;
  Waiter waiter_;
};

template <class Call> ssize_t run_socket_call(Call call) { return call.finish(call.attempt()); }

} // namespace

ssize_t transfer_socket(Direction direction, int fd, int flags, msghdr &message) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  return direction == Direction::kRead ? run_socket_call(Receive(fd, flags, message))
                                       : run_socket_call(Send(fd, flags, message));
}

ssize_t finish_transfer(Direction direction, int fd, int flags, iovec buffer, ssize_t first) {
  msghdr message = message_of({&buffer, 1});
  return direction == Direction::kRead ? Receive(fd, flags, message).finish(first)
                                       : Send(fd, flags, message).finish(first);
}

} // namespace curfew::io
