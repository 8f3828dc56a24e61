#include "preload/rules/destination.h"

#include "preload/text/slices.h"

#include <arpa/inet.h>
#include <sys/stat.h>
#include <unistd.h>

namespace curfew::rules {
namespace {

constexpr const char *kForms =
    "use HOST, HOST:PORT, PORT, 10.0.0.0/8, [::1]:PORT, or a socket path that starts with / or ./";
constexpr const char *kBadPort = "a port is a number from 1 to 65535";
constexpr const char *kBadPrefix = "a network is an address and a prefix length, as in 10.0.0.0/8; "
                                   "a socket path starts with / or ./";
constexpr const char *kBadAddress = "it isn't a valid IP address";
constexpr const char *kUrl = "give the host and port without a scheme, as in example.com:443";
constexpr const char *kTooLong = "it is longer than 255 bytes";

bool is_number(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

bool is_name_character(char c) {
  return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '.' || c == '_';
}

std::string_view without_final_dot(std::string_view name) {
  return !name.empty() && name.back() == '.' ? text::first(name, name.size() - 1) : name;
}

} // namespace

NameKey key_of_name(std::string_view name) {
  uint64_t hash = 0xcbf29ce484222325; // FNV-1a
  for (const char c : without_final_dot(name)) {
    hash = (hash ^ static_cast<unsigned char>(ascii::to_lower(c))) * 0x100000001b3;
  }
  return (hash >> 2) | 1; // it must fit a positive time_t
}

const char *Destination::parse(std::string_view text) {
  *this = {};
  if (text::same_word(text, "default")) {
    return nullptr;
  }
  for (const std::string_view start : {"/", "./", "../", "@"}) {
    if (text::starts_with(text, start)) {
      return parse_path(text);
    }
  }
  if (text.empty() || text.find("://") != std::string_view::npos) {
    return text.empty() ? kForms : kUrl;
  }
  std::string_view host = text;
  std::optional<std::string_view> port;
  if (text.front() == '[') {
    const size_t end = text.find(']');
    const std::string_view rest = text::after(text, end);
    if (rest != "]" && !text::starts_with(rest, "]:")) {
      return kForms;
    }
    host = text::after(text::first(text, end), 1);
    port = rest == "]" ? port : text::after(rest, 2);
  } else if (std::ranges::count(text, ':') == 1) {
    host = text::take_until(text, ":");
    port = text;
  } else if (is_number(text)) {
    host = {};
    port = text;
  }
  if (port && *port != "*") {
    port_ = static_cast<uint16_t>(text::to_number(*port, UINT16_MAX).value_or(0));
    if (port_ == 0) {
      return kBadPort;
    }
  }
  return host.empty() || host == "*" ? nullptr : parse_host(host);
}

const char *Destination::parse_path(std::string_view path) {
  kind_ = Kind::kPath;
  text::Writer out(text_);
  if (path.front() == '.') {
    // The program may change its folder before it connects.
    decltype(text_) folder{};
    if (getcwd(folder.data(), folder.size()) == nullptr) {
      return "the current folder can't be named: give a path that starts with /";
    }
    out << folder.data() << "/";
    path = text::starts_with(path, "./") ? text::after(path, 2) : path;
  }
  return (out << path).cut_short() ? kTooLong : nullptr;
}

const char *Destination::parse_host(std::string_view host) {
  const bool has_prefix = text::contains(host, '/');
  const std::string_view literal = text::take_until(host, "/");
  text::Text<INET6_ADDRSTRLEN + 1> terminated;
  terminated << literal;
  in_addr v4{};
  const bool is_v4 = inet_pton(AF_INET, terminated.c_str(), &v4) == 1;
  if (is_v4) {
    ip_ = Ip::from_v4(&v4);
  } else if (inet_pton(AF_INET6, terminated.c_str(), ip_.bytes.data()) != 1) {
    const bool numeric = literal.find_first_not_of("0123456789.") == std::string_view::npos;
    if (numeric || text::contains(literal, ':')) {
      return kBadAddress;
    }
    return has_prefix ? kBadPrefix : parse_name(literal);
  }
  const unsigned implied = is_v4 ? Ip::kMappedPrefix : 0;
  const auto bits = has_prefix ? text::to_number(host, Ip::kBits - implied) : Ip::kBits - implied;
  if (!bits) {
    return kBadPrefix;
  }
  kind_ = Kind::kNetwork;
  prefix_ = static_cast<uint8_t>(implied + *bits);
  ip_ = ip_.network(prefix_);
  return nullptr;
}

const char *Destination::parse_name(std::string_view name) {
  kind_ = Kind::kName;
  name_ = key_of_name(name);
  if (name.find("..") != std::string_view::npos) {
    return kForms;
  }
  text::Writer out(text_);
  for (const char c : without_final_dot(name)) {
    if (!is_name_character(ascii::to_lower(c))) {
      return kForms;
    }
    out.put(ascii::to_lower(c));
  }
  return out.cut_short() ? kTooLong : nullptr;
}

void Destination::print(text::Writer &out) const {
  if (kind_ == Kind::kNetwork) {
    const bool bracketed = port_ != 0 && !ip_.is_v4();
    out << (bracketed ? "[" : "") << ip_;
    if (prefix_ != Ip::kBits) {
      out << "/" << prefix_ - (ip_.is_v4() ? Ip::kMappedPrefix : 0);
    }
    out << (bracketed ? "]" : "");
  } else if (kind_ == Kind::kAny) {
    out << (port_ != 0 ? "*" : "default");
  } else {
    // The final dot tells a host of this name from every destination.
    out << text_.data() << (port_ == 0 && text::same_word(text_.data(), "default") ? "." : "");
  }
  if (port_ != 0) {
    out << ":" << port_;
  }
}

bool Destination::matches_path(const Address &address) const {
  if (address.path() == text_.data()) {
    return true;
  }
  // The same socket may go by several paths, as /var/run and /run do.
  struct stat ours {};
  struct stat theirs {};
  return text_[0] != '@' && stat(text_.data(), &ours) == 0 &&
         stat(address.path_bytes, &theirs) == 0 && ours.st_ino == theirs.st_ino &&
         ours.st_dev == theirs.st_dev;
}

bool Destination::matches(const Address &address, NameKey name) const {
  if (port_ != 0 && port_ != address.port) {
    return false;
  }
  const bool is_ip = address.kind == Address::Kind::kIp;
  switch (kind_) {
  case Kind::kNetwork:
    return is_ip && address.ip.is_v4() == ip_.is_v4() && address.ip.network(prefix_) == ip_;
  case Kind::kName:
    // Some programs know localhost without looking it up.
    return is_ip &&
           (name == name_ || (name_ == key_of_name("localhost") && address.ip.is_loopback()));
  case Kind::kPath:
    return address.kind == Address::Kind::kUnix && matches_path(address);
  default:
    return true;
  }
}

unsigned Destination::rank() const {
  const unsigned host = kind_ == Kind::kAny       ? 0
                        : kind_ == Kind::kNetwork ? 1U + prefix_
                                                  : 2 + Ip::kBits;
  return 2 * host + (port_ != 0 ? 1 : 0);
}

} // namespace curfew::rules
