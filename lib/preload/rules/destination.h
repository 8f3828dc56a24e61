// Which connections a rule is for. docs/commands/inject.md lists the forms.
#pragma once

#include "preload/rules/address.h"

namespace curfew::rules {

// Stands for a host name, whatever its letter case and with or without the final dot. 0 is no name.
using NameKey = uint64_t;
NameKey key_of_name(std::string_view name);

// A host as the rules know it: by its name, or only as being somewhere below a domain.
struct Host {
  std::string_view name; // empty if no rule mentions it
  bool is_below = false;
};

class Destination {
public:
  // Returns null, or a static text that says what is wrong and what to write instead.
  const char *parse(std::string_view text);
  void print(text::Writer &out) const;

  bool operator==(const Destination &) const = default;
  bool is_everything() const { return kind_ == Kind::kAny && first_port_ == 0; }
  bool is_port_range() const { return kind_ == Kind::kAny && first_port_ != last_port_; }
  bool is_path() const { return kind_ == Kind::kPath; }
  bool is_domain() const { return kind_ == Kind::kDomain || kind_ == Kind::kSubdomains; }
  // For a host name or a domain: the name, its key, and the key for the hosts below a domain.
  const char *text() const { return text_.data(); }
  NameKey name() const { return name_; }
  NameKey below() const { return below_; }
  // Null, or why it probably matches nothing, and what to write instead.
  const char *doubt() const;

  // `host` is the one under which the program looked the address up.
  bool matches(const Address &address, Host host) const;
  bool matches(Host host) const;
  bool matches_port(uint16_t port) const {
    return first_port_ == 0 || (port >= first_port_ && port <= last_port_);
  }
  // Of two destinations that match, the one with the higher rank is the more specific.
  unsigned rank() const;

private:
  enum class Kind : uint8_t { kAny, kNetwork, kName, kDomain, kSubdomains, kPath };

  bool parse_ports(std::string_view ports);
  const char *parse_path(std::string_view path);
  const char *parse_host(std::string_view host);
  const char *parse_name(std::string_view name);
  bool matches_path(const Address &address) const;

  Kind kind_ = Kind::kAny;
  uint8_t prefix_ = 0;
  uint16_t first_port_ = 0; // 0 for any
  uint16_t last_port_ = 0;
  Ip ip_;
  NameKey name_ = 0;
  NameKey below_ = 0;
  std::array<char, 256> text_{}; // the name or the path
};

} // namespace curfew::rules
