#include "io/dial.h"

#include "core/check.h"
#include "core/wait.h"
#include "io/connection.h"
#include "io/resolver.h"
#include "kernel/fd.h"
#include "kernel/socket_option.h"
#include "kernel/syscall.h"

#include <cstdlib>
#include <fcntl.h>

namespace curfew::io {
namespace {

constexpr time::Duration kDefaultStagger = 250 * time::kMillisecond;
constexpr time::Duration kShortestStagger = 10 * time::kMillisecond;

// The usable addresses in the resolver's order, but alternating between the first one's family and
// the rest.
class Candidates {
public:
  Candidates(const addrinfo *list, int family) : family_(family) {
    for (const addrinfo *address = list; address != nullptr; address = address->ai_next) {
      if (usable(*address) && left_++ == 0) {
        preferred_ = address->ai_family;
      }
    }
    cursors_[0] = list;
    cursors_[1] = list;
  }

  size_t left() const { return left_; }

  // There must be one left.
  const addrinfo &take() {
    --left_;
    for (;; side_ = 1 - side_) {
      const addrinfo *&cursor = cursors_[side_];
      while (cursor != nullptr) {
        const addrinfo &address = *std::exchange(cursor, cursor->ai_next);
        if (usable(address) && (address.ai_family == preferred_) == (side_ == 0)) {
          side_ = 1 - side_;
          return address;
        }
      }
    }
  }

private:
  bool usable(const addrinfo &address) const {
    return (address.ai_socktype == SOCK_STREAM || address.ai_socktype == 0) &&
           (family_ == AF_UNSPEC || address.ai_family == family_);
  }

  int family_;
  int preferred_ = AF_UNSPEC;
  const addrinfo *cursors_[2]{};
  int side_ = 0;
  size_t left_ = 0;
};

class Race {
public:
  Race(Candidates candidates, time::Duration stagger)
      : candidates_(candidates), stagger_(stagger), storage_(candidates.left()),
        addresses_(candidates.left()) {}
  Race(const Race &) = delete;
  Race &operator=(const Race &) = delete;
  ~Race() {
    while (running_ != 0) {
      withdraw(0);
    }
  }

  // Returns the winner's non-blocking socket.
  kernel::Result<kernel::UniqueFd> run() {
    if (!storage_ || !addresses_) {
      return kernel::Error{-ENOMEM};
    }
    const time::Deadline began = time::now();
    while (running_ != 0 || candidates_.left() != 0) {
      if (candidates_.left() != 0 && (running_ == 0 || next_start_ <= time::now())) {
        if (const int stopped = curfew_check()) {
          return kernel::Error{stopped};
        }
        start(candidates_.take());
        continue;
      }
      const int waited = core::wait({.fds = attempts(),
                                     .limit = candidates_.left() != 0 ? next_start_ : time::kNever,
                                     .idle_since = began,
                                     .call = "connect"});
      if (waited < 0) {
        return kernel::Error{waited};
      }
      if (kernel::UniqueFd winner = waited == core::kReady ? judge() : kernel::UniqueFd()) {
        return winner;
      }
    }
    return kernel::Error{failure_};
  }

private:
  std::span<pollfd> attempts() { return storage_.span().first(running_); }

  void start(const addrinfo &address) {
    auto fd = kernel::adopt_internal(kernel::sys_int(SYS_socket, address.ai_family,
                                                     SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
                                                     address.ai_protocol));
    const int error =
        fd ? kernel::sys_int(SYS_connect, fd->get(), address.ai_addr, address.ai_addrlen)
           : fd.error();
    if (error != 0 && error != -EINPROGRESS) {
      note_failure(error);
      return;
    }
    addresses_.span()[running_] = {&address};
    storage_.span()[running_++] = {.fd = fd->release(), .events = POLLOUT, .revents = 0};
    last_start_ = time::now();
    next_start_ = last_start_ + std::max(next_stagger(), kShortestStagger);
  }

  // By default, short enough that the last address gets as long as each of the others.
  time::Duration next_stagger() const {
    if (stagger_ != 0) {
      return stagger_;
    }
    const time::Duration left =
        std::min(core::current_deadline().since(last_start_), core::idle_limit().length / 2);
    return std::min(kDefaultStagger, left / static_cast<time::Duration>(candidates_.left() + 1));
  }

  kernel::UniqueFd judge() {
    for (size_t index = 0; index < running_;) {
      if (attempts()[index].revents == 0) {
        ++index;
        continue;
      }
      const addrinfo &address = *addresses_.span()[index].address;
      kernel::UniqueFd fd = withdraw(index);
      const int error = settle_connection(fd.get(), kernel::socket_error(fd.get()), address.ai_addr,
                                          address.ai_addrlen);
      if (error == 0) {
        return fd;
      }
      note_failure(error);
      next_start_ = last_start_ + kShortestStagger;
    }
    return {};
  }

  kernel::UniqueFd withdraw(size_t index) {
    kernel::UniqueFd fd(attempts()[index].fd);
    std::shift_left(&attempts()[index], std::to_address(attempts().end()), 1);
    std::shift_left(&addresses_.span()[index], addresses_.span().data() + running_, 1);
    --running_;
    return fd;
  }

  // "This host has no IPv6" says less than what another address answered.
  void note_failure(int error) {
    if (failure_ == -ENXIO || failure_ == -EAFNOSUPPORT || failure_ == -ENETUNREACH ||
        failure_ == -EADDRNOTAVAIL) {
      failure_ = error;
    }
  }

  Candidates candidates_;
  time::Duration stagger_;
  kernel::SmallArray<pollfd, 8> storage_;
  struct Target {
    const addrinfo *address;
  };
  kernel::SmallArray<Target, 8> addresses_;
  size_t running_ = 0;
  time::Deadline last_start_{};
  time::Deadline next_start_{};
  int failure_ = -ENXIO;
};

// getaddrinfo takes the low 16 bits of any number, and an empty port as 0.
bool is_port(const char *port) {
  constexpr unsigned long kHighest = 65535;
  char *end = nullptr;
  const unsigned long number = std::strtoul(port, &end, 10);
  return *end != '\0' || (number != 0 && number <= kHighest);
}

} // namespace

int dial(const addrinfo *addresses, const curfew_connect_opts &options) {
  auto winner = Race(Candidates(addresses, options.family), options.stagger).run();
  if (!winner) {
    return winner.error();
  }
  const bool blocking = (options.socket_flags & SOCK_NONBLOCK) == 0;
  const int error = blocking ? kernel::sys_int(SYS_fcntl, winner->get(), F_SETFL, 0) : 0;
  return error != 0 ? error : winner->release();
}

int dial(const char *host, const char *port, const curfew_connect_opts &options) {
  if (!is_port(port)) {
    return -EINVAL;
  }
  addrinfo hints{};
  hints.ai_family = options.family;
  hints.ai_socktype = SOCK_STREAM;
  int gai_error = 0;
  auto addresses = resolve(host, port, &hints, gai_error);
  return addresses ? dial(addresses->get(), options) : addresses.error();
}

} // namespace curfew::io
