#include "signal_names.h"

#include <charconv>
#include <csignal>
#include <cstdio>
#include <cstring>

namespace curfew::command {
namespace {

// Where a signal has two names, the first is the one that is printed.
constexpr struct {
  const char *name;
  int number;
} kNames[] = {{"HUP", SIGHUP},   {"INT", SIGINT},       {"QUIT", SIGQUIT}, {"ILL", SIGILL},
              {"TRAP", SIGTRAP}, {"ABRT", SIGABRT},     {"BUS", SIGBUS},   {"FPE", SIGFPE},
              {"KILL", SIGKILL}, {"USR1", SIGUSR1},     {"SEGV", SIGSEGV}, {"USR2", SIGUSR2},
              {"PIPE", SIGPIPE}, {"ALRM", SIGALRM},     {"TERM", SIGTERM}, {"STKFLT", SIGSTKFLT},
              {"CHLD", SIGCHLD}, {"CONT", SIGCONT},     {"STOP", SIGSTOP}, {"TSTP", SIGTSTP},
              {"TTIN", SIGTTIN}, {"TTOU", SIGTTOU},     {"URG", SIGURG},   {"XCPU", SIGXCPU},
              {"XFSZ", SIGXFSZ}, {"VTALRM", SIGVTALRM}, {"PROF", SIGPROF}, {"WINCH", SIGWINCH},
              {"POLL", SIGPOLL}, {"PWR", SIGPWR},       {"SYS", SIGSYS},   {"IOT", SIGIOT},
              {"CLD", SIGCHLD},  {"IO", SIGIO},         {"EXIT", 0}};

const char *name_of(int number) {
  for (const auto &known : kNames) {
    if (known.number == number) {
      return known.name;
    }
  }
  return nullptr;
}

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
  for (const auto &known : kNames) {
    if (strcasecmp(name, known.name) == 0) {
      return known.number;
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
  if (const char *name = signal > 0 ? name_of(signal) : nullptr) {
    std::snprintf(text_, sizeof text_, "%s", name);
  } else if (signal < SIGRTMIN) {
    std::snprintf(text_, sizeof text_, "%d", signal);
  } else {
    std::snprintf(text_, sizeof text_, offset == 0 ? "%s" : "%s%+d", low ? "RTMIN" : "RTMAX",
                  offset);
  }
}

} // namespace curfew::command
