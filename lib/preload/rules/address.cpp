#include "preload/rules/address.h"

#include <algorithm>
#include <arpa/inet.h>
#include <cstring>

namespace curfew::rules {
namespace {

constexpr size_t kV4Offset = Ip::kMappedPrefix / 8;

template <class Raw> Raw copy_of(const sockaddr *address, socklen_t length) {
  Raw raw{};
  std::memcpy(&raw, address, std::min<size_t>(length, sizeof raw));
  return raw;
}

} // namespace

Ip Ip::from_v4(const void *four_bytes) {
  Ip ip;
  ip.bytes[kV4Offset - 2] = ip.bytes[kV4Offset - 1] = 0xff;
  std::memcpy(&ip.bytes[kV4Offset], four_bytes, 4);
  return ip;
}

bool Ip::is_v4() const { return *this == from_v4(&bytes[kV4Offset]); }

bool Ip::is_loopback() const {
  return is_v4() ? bytes[kV4Offset] == IN_LOOPBACKNET
                 : std::memcmp(bytes.data(), &in6addr_loopback, bytes.size()) == 0;
}

Ip Ip::network(unsigned bits) const {
  Ip masked = *this;
  for (uint8_t &byte : masked.bytes) {
    const unsigned kept = std::min(bits, 8U);
    byte &= static_cast<uint8_t>(0xff00U >> kept);
    bits -= kept;
  }
  return masked;
}

Address Address::from(const sockaddr *address, socklen_t length) {
  Address result;
  const int family = address != nullptr ? copy_of<sa_family_t>(address, length) : AF_UNSPEC;
  if (family == AF_INET) {
    const auto raw = copy_of<sockaddr_in>(address, length);
    result.kind = Kind::kIp;
    result.ip = Ip::from_v4(&raw.sin_addr);
    result.port = ntohs(raw.sin_port);
  } else if (family == AF_INET6) {
    const auto raw = copy_of<sockaddr_in6>(address, length);
    result.kind = Kind::kIp;
    std::memcpy(result.ip.bytes.data(), &raw.sin6_addr, sizeof raw.sin6_addr);
    result.port = ntohs(raw.sin6_port);
  } else if (family == AF_UNIX) {
    const auto raw = copy_of<sockaddr_un>(address, length);
    result.kind = Kind::kUnix;
    std::memcpy(result.path_bytes, raw.sun_path, sizeof raw.sun_path);
    if (raw.sun_path[0] == '\0' && length > offsetof(sockaddr_un, sun_path)) {
      result.path_bytes[0] = '@';
    }
    result.path_size = static_cast<uint8_t>(std::strlen(result.path_bytes));
  }
  return result;
}

text::Writer &operator<<(text::Writer &out, const Ip &ip) {
  char buffer[INET6_ADDRSTRLEN];
  return out << (ip.is_v4() ? inet_ntop(AF_INET, &ip.bytes[kV4Offset], buffer, sizeof buffer)
                            : inet_ntop(AF_INET6, ip.bytes.data(), buffer, sizeof buffer));
}

text::Writer &operator<<(text::Writer &out, const Address &address) {
  if (address.kind == Address::Kind::kIp) {
    const bool bare = address.ip.is_v4();
    return out << (bare ? "" : "[") << address.ip << (bare ? ":" : "]:") << address.port;
  }
  return address.path_size != 0 ? out << text::Shown{address.path()} : out << "an unnamed peer";
}

} // namespace curfew::rules
