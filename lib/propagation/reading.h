// What a header says, once it has been read.
#pragma once

#include "time/ascii.h"
#include "time/deadline.h"

#include <curfew/propagation.h>
#include <string_view>

namespace curfew::propagation {

using time::Deadline;
using time::Duration;

// No format's value is longer, once trimmed.
inline constexpr size_t kLongestValue = 256;
inline constexpr const char *kTooLong = "it is longer than 256 bytes";

struct Reading {
  curfew_header header = CURFEW_HEADER_NONE; // none unless `deadline` was read
  int depth = 0;
  Deadline deadline = time::kNever;
  Duration skew = 0;
  const char *problem = nullptr; // static
  std::string_view origin{};     // valid, and part of the caller's text
};

using ascii::is_digit;
using ascii::to_lower;

// Without the white space and NULs at its ends.
constexpr std::string_view trimmed(std::string_view text) {
  constexpr auto is_blank = [](char c) {
    return c <= ' ' && (c == ' ' || c == '\0' || (c >= '\t' && c <= '\r'));
  };
  while (!text.empty() && is_blank(text.front())) {
    text.remove_prefix(1);
  }
  while (!text.empty() && is_blank(text.back())) {
    text.remove_suffix(1);
  }
  return text;
}

} // namespace curfew::propagation
