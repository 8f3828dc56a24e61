// Taking text apart, without the locale and without string_view's members that throw.
#pragma once

#include "time/ascii.h"

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string_view>

namespace curfew::text {

inline constexpr std::string_view kSpaces = " \t\r\n\v\f";

constexpr std::string_view first(std::string_view text, size_t count) {
  return {text.data(), std::min(count, text.size())};
}

constexpr std::string_view after(std::string_view text, size_t count) {
  text.remove_prefix(std::min(count, text.size()));
  return text;
}

// Removes the text up to the first of any of `separators`, and that separator. Returns the former.
constexpr std::string_view take_until(std::string_view &text, std::string_view separators) {
  const std::string_view taken = first(text, text.find_first_of(separators));
  text = after(text, taken.size() + 1);
  return taken;
}

constexpr std::string_view trim(std::string_view text) {
  text = after(text, text.find_first_not_of(kSpaces));
  return first(text, text.find_last_not_of(kSpaces) + 1);
}

constexpr bool contains(std::string_view text, char c) {
  return text.find(c) != std::string_view::npos;
}

constexpr bool starts_with(std::string_view text, std::string_view prefix) {
  return first(text, prefix.size()) == prefix;
}

// Equal but for the case of ASCII letters.
constexpr bool same_word(std::string_view one, std::string_view other) {
  return std::ranges::equal(
      one, other, [](char a, char b) { return ascii::to_lower(a) == ascii::to_lower(b); });
}

// Decimal digits and nothing else, up to `most`.
constexpr std::optional<uint64_t> to_number(std::string_view digits, uint64_t most = UINT64_MAX) {
  uint64_t number = 0;
  for (const char digit : digits) {
    if (digit < '0' || digit > '9' || __builtin_mul_overflow(number, 10U, &number) ||
        __builtin_add_overflow(number, digit - '0', &number)) {
      return std::nullopt;
    }
  }
  return digits.empty() || number > most ? std::nullopt : std::optional(number);
}

} // namespace curfew::text
