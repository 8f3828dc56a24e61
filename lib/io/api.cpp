#include "io/connection.h"
#include "io/dial.h"
#include "io/resolver.h"
#include "io/transfer.h"
#include "kernel/sized.h"

#include <climits>
#include <curfew/io.h>

namespace io = curfew::io;
namespace kernel = curfew::kernel;

namespace {

constexpr io::Direction kRead = io::Direction::kRead;
constexpr io::Direction kWrite = io::Direction::kWrite;

bool is_array(const void *first, size_t count) { return first != nullptr || count == 0; }

bool are_buffers(const iovec *iov, int count) {
  if (count < 0 || !is_array(iov, static_cast<size_t>(count))) {
    return false;
  }
  return std::ranges::all_of(io::Buffers(iov, static_cast<size_t>(count)),
                             [](const iovec &one) { return is_array(one.iov_base, one.iov_len); });
}

ssize_t vector_call(io::Direction direction, int fd, const iovec *iov, int count) {
  if (count > IOV_MAX || !are_buffers(iov, count)) {
    return -EINVAL;
  }
  return io::transfer(direction, fd, io::Buffers(iov, static_cast<size_t>(count)));
}

int whole_call(io::Direction direction, int fd, const iovec *iov, int count, size_t *progress) {
  size_t moved = 0;
  const int result = are_buffers(iov, count)
                         ? io::transfer_all(direction, fd, {iov, static_cast<size_t>(count)}, moved)
                         : -EINVAL;
  if (progress != nullptr) {
    *progress = moved;
  }
  return result;
}

kernel::Result<curfew_connect_opts> connect_options(const curfew_connect_opts *opts) {
  auto options = kernel::read_options(opts);
  const int family = options->family;
  if ((family != AF_UNSPEC && family != AF_INET && family != AF_INET6) ||
      (options->socket_flags & ~(SOCK_NONBLOCK | SOCK_CLOEXEC)) != 0) {
    return kernel::Error{-EINVAL};
  }
  return options;
}

} // namespace

ssize_t curfew_read(int fd, void *buf, size_t n) {
  return is_array(buf, n) ? io::transfer(kRead, fd, buf, n) : -EINVAL;
}

ssize_t curfew_write(int fd, const void *buf, size_t n) {
  return is_array(buf, n) ? io::transfer(kWrite, fd, buf, n) : -EINVAL;
}

ssize_t curfew_readv(int fd, const iovec *iov, int count) {
  return vector_call(kRead, fd, iov, count);
}

ssize_t curfew_writev(int fd, const iovec *iov, int count) {
  return vector_call(kWrite, fd, iov, count);
}

int curfew_read_exact(int fd, void *buf, size_t n, size_t *got) {
  const iovec one{.iov_base = buf, .iov_len = n};
  return whole_call(kRead, fd, &one, 1, got);
}

int curfew_write_all(int fd, const void *buf, size_t n, size_t *written) {
  const iovec one{.iov_base = const_cast<void *>(buf), .iov_len = n};
  return whole_call(kWrite, fd, &one, 1, written);
}

int curfew_readv_exact(int fd, const iovec *iov, int count, size_t *got) {
  return whole_call(kRead, fd, iov, count, got);
}

int curfew_writev_all(int fd, const iovec *iov, int count, size_t *written) {
  return whole_call(kWrite, fd, iov, count, written);
}

ssize_t curfew_recv(int fd, void *buf, size_t n, int flags) {
  const bool valid = is_array(buf, n) && (flags & MSG_WAITALL) == 0;
  return valid ? io::transfer_socket(kRead, fd, flags, buf, n) : -EINVAL;
}

ssize_t curfew_send(int fd, const void *buf, size_t n, int flags) {
  return is_array(buf, n) ? io::transfer_socket(kWrite, fd, flags, buf, n) : -EINVAL;
}

ssize_t curfew_recvmsg(int fd, msghdr *message, int flags) {
  const bool valid = message != nullptr && (flags & MSG_WAITALL) == 0;
  return valid ? io::transfer_socket(kRead, fd, flags, *message) : -EINVAL;
}

ssize_t curfew_sendmsg(int fd, const msghdr *message, int flags) {
  return message != nullptr ? io::transfer_socket(kWrite, fd, flags, *const_cast<msghdr *>(message))
                            : -EINVAL;
}

int curfew_accept(int fd, sockaddr *address, socklen_t *length, int flags) {
  // The kernel would accept the connection before noticing, and then drop it.
  const bool bad_length = address != nullptr && (length == nullptr || *length > INT_MAX);
  if (bad_length || (flags & ~(SOCK_CLOEXEC | SOCK_NONBLOCK)) != 0) {
    return -EINVAL;
  }
  return io::accept(fd, address, length, flags);
}

int curfew_connect(int fd, const sockaddr *address, socklen_t length) {
  return address != nullptr ? io::connect(fd, address, length) : -EINVAL;
}

int curfew_poll(pollfd *fds, nfds_t count, curfew_duration timeout) {
  if (!is_array(fds, count) || count > INT_MAX) {
    return -EINVAL;
  }
  return io::poll({fds, count}, curfew::time::after(timeout));
}

int curfew_set_socket_timeouts(int fd) { return io::set_socket_timeouts(fd); }

int curfew_getaddrinfo(const char *host, const char *service, const addrinfo *hints,
                       addrinfo **result, int *gai_error) {
  int resolver_error = 0;
  int error = -EINVAL;
  if (result != nullptr && (host != nullptr || service != nullptr)) {
    auto addresses = io::resolve(host, service, hints, resolver_error);
    error = addresses.error();
    *result = addresses->release();
  }
  if (gai_error != nullptr) {
    *gai_error = resolver_error;
  }
  return error;
}

int curfew_connect_host(const char *host, const char *port, const curfew_connect_opts *opts) {
  auto options = connect_options(opts);
  if (!options) {
    return options.error();
  }
  return host != nullptr && port != nullptr ? io::dial(host, port, *options) : -EINVAL;
}

int curfew_connect_any(const addrinfo *addresses, const curfew_connect_opts *opts) {
  auto options = connect_options(opts);
  if (!options) {
    return options.error();
  }
  return addresses != nullptr ? io::dial(addresses, *options) : -EINVAL;
}
