// One end of a stream socket.
#pragma once

#include "preload/text/text.h"

#include <sys/socket.h>
#include <sys/un.h>

namespace curfew::rules {

// An IPv6 address. IPv4 is held in its mapped form, so that one rule serves both kinds of socket.
struct Ip {
  static constexpr unsigned kBits = 128;
  static constexpr unsigned kMappedPrefix = 96;

  std::array<uint8_t, 16> bytes{};

  static Ip from_v4(const void *four_bytes);
  bool operator==(const Ip &) const = default;
  bool is_v4() const;
  bool is_loopback() const;
  // With every bit after the first `bits` cleared.
  Ip network(unsigned bits) const;
};

struct Address {
  enum class Kind : uint8_t { kOther, kIp, kUnix };

  Kind kind = Kind::kOther;
  uint8_t path_size = 0;
  uint16_t port = 0;
  Ip ip;
  char path_bytes[sizeof(sockaddr_un::sun_path) + 1]{}; // an abstract name starts with @

  static Address from(const sockaddr *address, socklen_t length);
  std::string_view path() const { return {path_bytes, path_size}; }
  bool is_unnamed() const { return kind == Kind::kUnix && path_size == 0; }
};

text::Writer &operator<<(text::Writer &out, const Ip &ip);
text::Writer &operator<<(text::Writer &out, const Address &address);

} // namespace curfew::rules
