// Which connections a rule is for. docs/commands/inject.md lists the forms.
#pragma once

#include "preload/rules/address.h"

namespace curfew::rules {

// Stands for a host name, whatever its letter case and with or without the final dot. 0 is no name.
using NameKey = uint64_t;
NameKey key_of_name(std::string_view name);

class Destination {
public:
  // Returns null, or a static text that says what is wrong and what to write instead.
  const char *parse(std::string_view text);
  void print(text::Writer &out) const;

  bool operator==(const Destination &) const = default;
  bool is_everything() const { return kind_ == Kind::kAny && port_ == 0; }
  NameKey name() const { return name_; }

  // `name` is the one under which the program looked the address up.
  bool matches(const Address &address, NameKey name) const;
  // Of two destinations that match, the one with the higher rank is the more specific.
  unsigned rank() const;

private:
  enum class Kind : uint8_t { kAny, kNetwork, kName, kPath };

  const char *parse_path(std::string_view path);
  const char *parse_host(std::string_view host);
  const char *parse_name(std::string_view name);
  bool matches_path(const Address &address) const;

  Kind kind_ = Kind::kAny;
  uint8_t prefix_ = 0;
  uint16_t port_ = 0; // 0 for any
  Ip ip_;
  NameKey name_ = 0;
  std::array<char, 256> text_{}; // the name or the path
};

} // namespace curfew::rules
