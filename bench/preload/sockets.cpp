#include "preload/sockets.h"

#include <arpa/inet.h>
#include <cstdlib>
#include <unistd.h>

namespace bench {

Listener::Listener(const char *host) : fd_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  address_.sin_family = AF_INET;
  inet_pton(AF_INET, host, &address_.sin_addr);
  socklen_t length = sizeof address_;
  auto *address = reinterpret_cast<sockaddr *>(&address_);
  if (bind(fd_, address, length) != 0 || listen(fd_, SOMAXCONN) != 0 ||
      getsockname(fd_, address, &length) != 0) {
    std::abort();
  }
}

Listener::~Listener() { close(fd_); }

Listener::Link Listener::connect() const {
  const int client = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  // Closing with a reset leaves no port waiting.
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  setsockopt(client, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  if (::connect(client, reinterpret_cast<const sockaddr *>(&address_), sizeof address_) != 0) {
    return {-1, -1};
  }
  return {client, accept4(fd_, nullptr, nullptr, SOCK_CLOEXEC)};
}

} // namespace bench
