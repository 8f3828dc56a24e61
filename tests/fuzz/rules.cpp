// The rules, read both as the words of CURFEW_INJECT and as the bytes of a rules file. Flags feed
// the same keys and values.
#include "preload/rules/spelling.h"
#include "rules_file.h"
#include "target.h"
#include "text_file.h"

#include <algorithm>
#include <memory>
#include <string>

namespace {

using namespace curfew;
using rules::Settings;
using Problem = text::Text<1024>;

std::string printed(const Settings &settings, void (*print)(const Settings &, text::Writer &)) {
  static std::array<char, size_t{1} << 20> buffer;
  text::Writer out(buffer);
  print(settings, out);
  HOLDS(!out.cut_short());
  return std::string(out.view());
}

void check_message(std::string_view message) {
  HOLDS(!message.empty() && message.find_first_of("\n\r\033") == std::string_view::npos);
}

// Each form reads back as the same rules.
void check_round_trips(const Settings &settings) {
  const std::string words = printed(settings, rules::print_words);
  const std::string bytes = printed(settings, rules::print_file);
  Problem problem;
  auto again = std::make_unique<Settings>();
  HOLDS(rules::parse_words(words, *again, problem));
  HOLDS(printed(*again, rules::print_words) == words);

  again = std::make_unique<Settings>();
  inject::TextFile file;
  HOLDS(file.decode(bytes) == nullptr);
  HOLDS(inject::parse_rules_file(file.text(), *again, problem) == 0);
  HOLDS(printed(*again, rules::print_words) == words);
  HOLDS(
      std::ranges::equal(again->rules(), settings.rules(), {}, &rules::Rule::to, &rules::Rule::to));
}

void check_words(std::string_view words) {
  const auto settings = std::make_unique<Settings>();
  Problem problem;
  if (rules::parse_words(words, *settings, problem)) {
    check_round_trips(*settings);
  } else {
    check_message(problem.view());
  }
}

// Returns the rules as words, or the number of the bad line.
std::string check_file(std::string_view bytes) {
  inject::TextFile file;
  if (const char *why = file.decode(bytes)) {
    return why;
  }
  const auto settings = std::make_unique<Settings>();
  Problem problem;
  if (const unsigned line = inject::parse_rules_file(file.text(), *settings, problem)) {
    check_message(problem.view());
    HOLDS(line <= 1 + std::ranges::count_if(bytes, [](char c) { return c == '\n' || c == '\r'; }));
    return std::to_string(line);
  }
  check_round_trips(*settings);
  return printed(*settings, rules::print_words);
}

} // namespace

void check_input(std::string_view input) {
  check_words(input);
  const std::string outcome = check_file(input);
  if (std::ranges::all_of(input, [](unsigned char c) { return c != 0 && c < 0x80; })) {
    std::string utf16 = "\xff\xfe";
    for (const char c : input) {
      utf16 += {c, '\0'};
    }
    HOLDS(check_file(utf16) == outcome);
  }
}
