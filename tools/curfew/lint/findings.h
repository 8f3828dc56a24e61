// Findings: which are wanted, and how they are printed.
#pragma once

#include "syntax.h"

#include <array>
#include <filesystem>
#include <set>

namespace curfew::lint {

enum Check {
  kDroppedTimeout,
  kScopeNotLeft,
  kSwallowedExpiry,
  kBlockingInScope,
  kBlockingInTimer,
  kEndlessRetry,
  kWrongErrorTest,
  kLeftOutOfOrder,
};
inline constexpr std::array<std::string_view, 8> kCheckNames = {
    "dropped-timeout",   "scope-not-left", "swallowed-expiry", "blocking-in-scope",
    "blocking-in-timer", "endless-retry",  "wrong-error-test", "left-out-of-order"};

// Reads names with commas between them. Throws std::runtime_error for one that is unknown.
std::set<Check> parse_checks(std::string_view list);

// Makes text safe for a terminal, and keeps it on one line.
std::string escaped(std::string_view text);

// Throws std::runtime_error if anything on standard output has been lost.
void flush_output();

struct Note {
  Place where;
  std::string text;
};

struct Finding {
  Check check;
  const Node *node;
  std::string text;
  std::vector<Note> notes{};
};

class Printer {
public:
  // Paths are shown from `home` if they are inside it.
  explicit Printer(std::filesystem::path home) : home_(std::move(home)) {}

  // "file:line:column"
  std::string position(const Place &place) const;
  // Prints them in source order. One in a header is printed once, however many files include it.
  void print(std::vector<Finding> findings);
  bool found_any() const { return !printed_.empty(); }

private:
  std::filesystem::path home_;
  std::set<std::string> printed_;
};

} // namespace curfew::lint
