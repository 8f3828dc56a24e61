// I/O that obeys the calling thread's scope. <curfew/io.h> and <curfew/net.h> have the rules.
#ifndef CURFEW_CPP_IO_HPP
#define CURFEW_CPP_IO_HPP

#include <curfew/cpp/result.hpp>
#include <curfew/io.h>
#include <curfew/net.h>

#include <memory>
#include <netdb.h>
#include <string>
#include <string_view>
#include <unistd.h>
#include <utility>

namespace curfew {
inline namespace v1 {

// Owns an fd that a call here has made.
class unique_fd {
public:
  unique_fd() noexcept = default;
  explicit unique_fd(int fd) noexcept : fd_(fd) {}
  unique_fd(unique_fd &&other) noexcept : fd_(other.release()) {}
  unique_fd &operator=(unique_fd &&other) noexcept {
    reset(other.release());
    return *this;
  }
  ~unique_fd() { reset(); }

  int get() const noexcept { return fd_; }
  [[nodiscard]] int release() noexcept { return std::exchange(fd_, -1); }
  void reset(int fd = -1) noexcept {
    if (const int old = std::exchange(fd_, fd); old >= 0) {
      ::close(old);
    }
  }

private:
  int fd_ = -1;
};

namespace detail {

inline result<std::size_t> count_of(ssize_t code, const char *what) {
  if (code < 0) {
    return error_of(code, what);
  }
  return static_cast<std::size_t>(code);
}

inline result<unique_fd> fd_of(int code, const char *what) {
  if (code < 0) {
    return error_of(code, what);
  }
  return unique_fd(code);
}

struct free_addresses {
  void operator()(addrinfo *list) const noexcept { ::freeaddrinfo(list); }
};

inline bool has_nul(std::string_view text) noexcept {
  return text.find('\0') != std::string_view::npos;
}

} // namespace detail

// One transfer, which may be short. The count is 0 at end of file.
inline result<std::size_t> read(int fd, void *buffer, std::size_t size) {
  return detail::count_of(curfew_read(fd, buffer, size), "read");
}
inline result<std::size_t> write(int fd, const void *data, std::size_t size) {
  return detail::count_of(curfew_write(fd, data, size), "write");
}
inline result<std::size_t> readv(int fd, const iovec *parts, int count) {
  return detail::count_of(curfew_readv(fd, parts, count), "readv");
}
inline result<std::size_t> writev(int fd, const iovec *parts, int count) {
  return detail::count_of(curfew_writev(fd, parts, count), "writev");
}
inline result<std::size_t> recv(int fd, void *buffer, std::size_t size, int flags = 0) {
  return detail::count_of(curfew_recv(fd, buffer, size, flags), "recv");
}
inline result<std::size_t> send(int fd, const void *data, std::size_t size, int flags = 0) {
  return detail::count_of(curfew_send(fd, data, size, flags), "send");
}
inline result<std::size_t> recvmsg(int fd, msghdr &message, int flags = 0) {
  return detail::count_of(curfew_recvmsg(fd, &message, flags), "recvmsg");
}
inline result<std::size_t> sendmsg(int fd, const msghdr &message, int flags = 0) {
  return detail::count_of(curfew_sendmsg(fd, &message, flags), "sendmsg");
}

// Every byte. After a failure, partial() is how many were moved. An early end of file is ENODATA.
inline result<std::size_t> read_exact(int fd, void *buffer, std::size_t size) {
  std::size_t moved = 0;
  const int code = curfew_read_exact(fd, buffer, size, &moved);
  return {detail::error_of(code, "read_exact"), moved};
}
inline result<std::size_t> write_all(int fd, const void *data, std::size_t size) {
  std::size_t moved = 0;
  const int code = curfew_write_all(fd, data, size, &moved);
  return {detail::error_of(code, "write_all"), moved};
}
inline result<std::size_t> write_all(int fd, std::string_view data) {
  return write_all(fd, data.data(), data.size());
}

// Reads until end of file, or until it has `most` bytes. After a failure, partial() has those read.
inline result<std::string> read_to_end(int fd, std::size_t most = SIZE_MAX) {
  constexpr std::size_t step = 16384;
  std::string data;
  ssize_t code = 1;
  while (code > 0 && data.size() < most) {
    // The room comes first, so that no byte is taken and then lost to std::bad_alloc.
    const std::size_t held = data.size();
    data.resize(held + (most - held < step ? most - held : step));
    code = curfew_read(fd, &data[held], data.size() - held);
    data.resize(held + (code > 0 ? static_cast<std::size_t>(code) : 0));
  }
  return {detail::error_of(code, "read"), std::move(data)};
}

inline result<unique_fd> accept(int fd, sockaddr *address = nullptr, socklen_t *length = nullptr,
                                int flags = SOCK_CLOEXEC) {
  return detail::fd_of(curfew_accept(fd, address, length, flags), "accept");
}

inline result<> connect(int fd, const sockaddr *address, socklen_t length) {
  return detail::error_of(curfew_connect(fd, address, length), "connect");
}

struct connect_options {
  interval stagger{}; // between overlapping attempts: 250 ms by default
  int family = AF_UNSPEC;
  bool nonblocking = false;
};

// Looks the host up and opens a TCP connection to it.
inline result<unique_fd> connect(const std::string &host, const std::string &port,
                                 const connect_options &options = {}) {
  if (detail::has_nul(host) || detail::has_nul(port)) {
    return error(EINVAL, "a host or port holds a NUL byte");
  }
  auto raw = detail::sized<curfew_connect_opts>();
  raw.stagger = options.stagger.ns();
  raw.family = options.family;
  raw.socket_flags = options.nonblocking ? SOCK_NONBLOCK : 0;
  return detail::fd_of(curfew_connect_host(host.c_str(), port.c_str(), &raw), "connect");
}

using addresses = std::unique_ptr<addrinfo, detail::free_addresses>;

// An empty host or service is left out.
inline result<addresses> getaddrinfo(const std::string &host, const std::string &service,
                                     const addrinfo *hints = nullptr) {
  if (detail::has_nul(host) || detail::has_nul(service)) {
    return error(EINVAL, "a host or service holds a NUL byte");
  }
  addrinfo *list = nullptr;
  const int code =
      curfew_getaddrinfo(host.empty() ? nullptr : host.c_str(),
                         service.empty() ? nullptr : service.c_str(), hints, &list, nullptr);
  if (code < 0) {
    return detail::error_of(code, "getaddrinfo");
  }
  return addresses(list);
}

// How many fds are ready; 0 after `patience`, which doesn't stop the scope.
inline result<std::size_t> poll(pollfd *fds, nfds_t count, limit patience = forever) {
  return detail::count_of(curfew_poll(fds, count, patience.length()), "poll");
}

// Gives the time that the scope has left to a socket that other code blocks on.
inline result<> set_socket_timeouts(int fd) {
  return detail::error_of(curfew_set_socket_timeouts(fd), "set_socket_timeouts");
}

} // namespace v1
} // namespace curfew

#endif
