#include "signal_names.h"

#include <charconv>
#include <csignal>
#include <cstdio>
#include <cstring>

namespace curfew::command {
namespace {

constexpr struct {
  const char *name;
  int number;
} kAliases[] = {{"EXIT", 0}, {"IOT", SIGIOT}, {"CLD", SIGCHLD}, {"IO", SIGIO}};

std::optional<int> parse_digits(const char *text) {
  int number = 0;
  const char *end = text + std::strlen(text);
  const auto [stop, error] = std::from_chars(text, end, number);
  return *text != '-' && error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

// What follows RTMIN or RTMAX: nothing, or `sign` and an offset.
std::optional<int> parse_real_time(const char *rest, int base, char sign) {
  const std::optional<int> offset =
      *rest == '\0' ? 0 : parse_digits(rest + (*rest == sign ? 1 : 0));
  if (!offset || *offset > SIGRTMAX - SIGRTMIN || (sign == '-' && *rest != '-' && *offset != 0)) {
    return std::nullopt;
  }
  return sign == '+' ? base + *offset : base - *offset;
}

std::optional<int> parse_name(const char *name) {
  for (int number = 1; number < NSIG; ++number) {
    const char *known = sigabbrev_np(number);
    if (known != nullptr && strcasecmp(name, known) == 0) {
      return number;
    }
  }
  for (const auto &alias : kAliases) {
    if (strcasecmp(name, alias.name) == 0) {
      return alias.number;
    }
  }
  constexpr size_t kLength = sizeof "RTMIN" - 1;
  if (strncasecmp(name, "RTMIN", kLength) == 0) {
    return parse_real_time(name + kLength, SIGRTMIN, '+');
  }
  if (strncasecmp(name, "RTMAX", kLength) == 0) {
    return parse_real_time(name + kLength, SIGRTMAX, '-');
  }
  return parse_digits(name);
}

} // namespace

std::optional<int> parse_signal(const char *text) {
  std::optional<int> number = parse_digits(text);
  if (number) {
    // Most shells report a death by signal as 128 + n, and ksh as 256 + n.
    *number &= *number >= 0xff ? 0xff : 0x7f;
  } else {
    number = parse_name(text + (strncasecmp(text, "SIG", 3) == 0 ? 3 : 0));
  }
  return number && *number <= SIGRTMAX ? number : std::nullopt;
}

SignalName::SignalName(int signal) {
  const bool low = signal <= (SIGRTMIN + SIGRTMAX) / 2;
  const int offset = signal - (low ? SIGRTMIN : SIGRTMAX);
  if (const char *name = signal > 0 ? sigabbrev_np(signal) : nullptr) {
    std::snprintf(text_, sizeof text_, "%s", name);
  } else if (signal < SIGRTMIN) {
    std::snprintf(text_, sizeof text_, "%d", signal);
  } else {
    std::snprintf(text_, sizeof text_, offset == 0 ? "%s" : "%s%+d", low ? "RTMIN" : "RTMAX",
                  offset);
  }
}

} // namespace curfew::command
