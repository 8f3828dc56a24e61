#include "preload/rules/destination.h"

#include "preload/rules/same_file.h"
#include "preload/text/slices.h"

#include <arpa/inet.h>
#include <unistd.h>

namespace curfew::rules {
namespace {

constexpr const char *kForms =
    "use HOST, HOST:PORT, *.DOMAIN, PORT, PORT-PORT, 10.0.0.0/8, [::1]:PORT, or a socket path "
    "that starts with / or ./";
constexpr const char *kBadPort =
    "a port is a number from 1 to 65535, and a range is like 8000-8100";
constexpr const char *kBadPrefix = "a network is an address and a prefix length, as in 10.0.0.0/8; "
                                   "a socket path starts with / or ./";
constexpr const char *kBadAddress = "it isn't a valid IP address";
constexpr const char *kUrl = "give the host and port without a scheme, as in example.com:443";
constexpr const char *kTooLong = "it is longer than 255 bytes";

bool is_made_of(std::string_view text, std::string_view characters) {
  return !text.empty() && text.find_first_not_of(characters) == std::string_view::npos;
}

bool is_number(std::string_view text) { return is_made_of(text, "0123456789"); }

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::any_of(words,
                             [&](std::string_view one) { return text::same_word(word, one); });
}

bool means_default(std::string_view word) {
  return is_one_of(word, {"default", "defaults", "global"});
}

const char *doubt_name(std::string_view name) {
  if (is_made_of(name, "0123456789-")) {
    return "a range of ports goes upwards, from 1 to 65535, as in 8000-8100";
  }
  if (is_made_of(name, "0123456789.-")) {
    return "a range of addresses isn't understood: give a network, as in 10.0.0.0/28";
  }
  if (is_one_of(name, {"all", "any", "common", "curfew", "general", "globals", "inject", "limits",
                       "main", "options", "rules", "settings", "timeouts"})) {
    return "it is taken as a host name: write 'default' for every destination, or end the name "
           "with a port if it is a host";
  }
  if (is_number(text::after(name, name.rfind('.') + 1))) {
    return "no host name ends in a number: a port goes after a colon, as in db:5432";
  }
  if (const size_t dot = name.rfind('.');
      name.ends_with(".x") && is_made_of(text::first(name, dot), "0123456789.x")) {
    return "an address has no wildcards: give a network, as in 10.0.0.0/24";
  }
  return name.ends_with(".sock") ? "it is taken as a host name: a socket path starts with / or ./"
                                 : nullptr;
}

// Whether it reads as a shorter IPv6 address and a port, as ::1:6379 does.
bool seems_to_end_in_port(const Ip &ip) {
  std::array<unsigned, 8> groups{};
  for (size_t i = 0; i < groups.size(); ++i) {
    groups[i] = ip.bytes[2 * i] * 256U + ip.bytes[2 * i + 1];
  }
  bool is_decimal = groups[7] >= 0x10;
  for (unsigned rest = groups[7]; rest != 0; rest /= 16) {
    is_decimal = is_decimal && rest % 16 < 10;
  }
  // Only an address that is written with :: has room for one more group.
  return !ip.is_v4() && is_decimal && groups[6] != 0 &&
         std::search_n(groups.begin(), groups.end(), 2, 0U) != groups.end();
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
  if (means_default(text)) {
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
  } else if (is_number(text) || parse_ports(text)) {
    host = {};
    port = text;
  }
  if (port && *port != "*" && !parse_ports(*port)) {
    return kBadPort;
  }
  return host.empty() || host == "*" ? nullptr : parse_host(host);
}

bool Destination::parse_ports(std::string_view ports) {
  const bool is_range = text::contains(ports, '-');
  const uint64_t first = text::to_number(text::take_until(ports, "-"), UINT16_MAX).value_or(0);
  const uint64_t last = is_range ? text::to_number(ports, UINT16_MAX).value_or(0) : first;
  if (first == 0 || last < first) {
    return false;
  }
  first_port_ = static_cast<uint16_t>(first);
  last_port_ = static_cast<uint16_t>(last);
  return true;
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
  if (name.find("..") != std::string_view::npos || name == "*.") {
    return kForms;
  }
  kind_ = text::starts_with(name, "*.") ? Kind::kSubdomains
          : name.front() == '.'         ? Kind::kDomain
                                        : Kind::kName;
  if (is_domain()) {
    name = text::after(name, name.find('.'));
    below_ = key_of_name(name);
    name.remove_prefix(1);
  }
  name_ = key_of_name(name);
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
    const bool bracketed = first_port_ != 0 && !ip_.is_v4();
    out << (bracketed ? "[" : "") << ip_;
    if (prefix_ != Ip::kBits) {
      out << "/" << prefix_ - (ip_.is_v4() ? Ip::kMappedPrefix : 0);
    }
    out << (bracketed ? "]" : "");
  } else if (kind_ == Kind::kAny) {
    out << (first_port_ != 0 ? "*" : "default");
  } else {
    // The final dot tells a host of such a name from a destination of another kind.
    const bool needs_dot = kind_ == Kind::kName && first_port_ == 0 &&
                           (means_default(text()) || Destination().parse_ports(text()));
    out << (kind_ == Kind::kSubdomains ? "*."
            : is_domain()              ? "."
                                       : "")
        << text() << (needs_dot ? "." : "");
  }
  if (first_port_ != 0) {
    out << ":" << first_port_;
  }
  if (last_port_ != first_port_) {
    out << "-" << last_port_;
  }
}

const char *Destination::doubt() const {
  if (kind_ == Kind::kPath) {
    return text_[0] == '@' && std::string_view(text()).size() > sizeof(sockaddr_un::sun_path)
               ? "no socket's name is longer than 107 bytes"
               : nullptr;
  }
  if (kind_ == Kind::kNetwork) {
    if (prefix_ == Ip::kBits && first_port_ == 0 && seems_to_end_in_port(ip_)) {
      return "it is taken as an address with no port: a port goes after brackets, as in [::1]:6379";
    }
    const bool unspecified = ip_ == Ip{} || ip_ == Ip::from_v4(Ip{}.bytes.data());
    return unspecified && prefix_ == Ip::kBits
               ? "it is one address, and not all of them: write 'default', or a port alone"
               : nullptr;
  }
  const bool is_host = first_port_ != 0 && !is_made_of(text(), "0123456789.-x");
  return name_ != 0 && !is_host ? doubt_name(text()) : nullptr;
}

bool Destination::matches_path(const Address &address) const {
  return address.path() == text_.data() ||
         (text_[0] != '@' && is_same_file(text_.data(), address.path_bytes));
}

bool Destination::matches(Host host) const {
  const std::string_view own = text();
  if (name_ == 0 || host.name.size() < own.size() ||
      !text::same_word(text::after(host.name, host.name.size() - own.size()), own)) {
    return false;
  }
  if (host.name.size() > own.size()) {
    return is_domain() && host.name[host.name.size() - own.size() - 1] == '.';
  }
  return host.is_below ? is_domain() : kind_ != Kind::kSubdomains;
}

bool Destination::matches(const Address &address, Host host) const {
  if (!matches_port(address.port)) {
    return false;
  }
  const bool is_ip = address.kind == Address::Kind::kIp;
  switch (kind_) {
  case Kind::kNetwork:
    return is_ip && address.ip.is_v4() == ip_.is_v4() && address.ip.network(prefix_) == ip_;
  case Kind::kName:
  case Kind::kDomain:
  case Kind::kSubdomains:
    // Some programs know localhost without looking it up.
    return is_ip && (matches(host) || (address.ip.is_loopback() && matches({"localhost"})));
  case Kind::kPath:
    return address.kind == Address::Kind::kUnix && matches_path(address);
  default:
    return true;
  }
}

unsigned Destination::rank() const {
  constexpr unsigned kPorts = UINT16_MAX + 1;
  constexpr unsigned kDomains = 2 + Ip::kBits;
  const auto length =
      static_cast<unsigned>(is_domain() ? std::string_view(text()).size() : text_.size());
  const unsigned host = kind_ == Kind::kAny ? 0
                        : kind_ == Kind::kNetwork
                            ? 1U + prefix_
                            : kDomains + 2 * length + (kind_ == Kind::kSubdomains ? 1 : 0);
  return host * kPorts + (first_port_ != 0 ? UINT16_MAX - unsigned{last_port_} + first_port_ : 0);
}

} // namespace curfew::rules
