#include "target.h"
#include "time/duration_text.h"

void check_input(std::string_view input) {
  using namespace curfew::time;
  const ParsedDuration parsed = parse_duration(input);
  if (parsed.problem != nullptr) {
    return;
  }
  HOLDS(input.size() <= CURFEW_DURATION_INPUT_MAX && parsed.value >= 0);
  const ParsedDuration again = parse_duration(DurationText(parsed.value).c_str());
  HOLDS(again.problem == nullptr && again.value == parsed.value);
}
