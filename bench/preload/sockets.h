// Connections on loopback. This program's rules cover only those to kCovered.
#pragma once

#include <netinet/in.h>

namespace bench {

inline constexpr const char *kUncovered = "127.0.0.1";
inline constexpr const char *kCovered = "127.0.0.2";
inline constexpr const char *kOwnRules = "to=127.0.0.2 connect=1m read=1h write=1m reply=20ms";

class Listener {
public:
  explicit Listener(const char *host);
  ~Listener();
  Listener(const Listener &) = delete;
  Listener &operator=(const Listener &) = delete;

  struct Link {
    int client;
    int peer;
  };
  // Both are -1 on failure.
  Link connect() const;
  int port() const { return ntohs(address_.sin_port); }

private:
  int fd_;
  sockaddr_in address_{};
};

} // namespace bench
