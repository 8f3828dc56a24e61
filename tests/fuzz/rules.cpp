// The rules as CURFEW_INJECT gives them. Flags and rules files feed the same keys and values.
#include "preload/rules/spelling.h"
#include "target.h"

#include <memory>

void check_input(std::string_view input) {
  using namespace curfew;
  using Printed = text::Text<1 << 16>;
  const auto settings = std::make_unique<rules::Settings>();
  text::Text<512> problem;
  if (!rules::parse_words(input, *settings, problem)) {
    const std::string_view message = problem.view();
    HOLDS(!message.empty() && message.find_first_of("\n\r\033") == std::string_view::npos);
    return;
  }
  const auto printed = std::make_unique<Printed[]>(2);
  const auto again = std::make_unique<rules::Settings>();
  rules::print_words(*settings, printed[0]);
  HOLDS(rules::parse_words(printed[0].view(), *again, problem));
  rules::print_words(*again, printed[1]);
  HOLDS(printed[0].view() == printed[1].view());
}
