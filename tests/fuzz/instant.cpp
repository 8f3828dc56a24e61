#include "target.h"
#include "time/instant_text.h"

void check_input(std::string_view input) {
  using namespace curfew::time;
  constexpr time_t kYear0 = -62167219200;
  constexpr time_t kYear10000 = 253402300800;
  const ParsedInstant parsed = parse_instant(input);
  if (parsed.problem != nullptr) {
    return;
  }
  HOLDS(input.size() <= kLongestInstant);
  const timespec wall = to_wall(parsed.value);
  HOLDS(wall.tv_nsec >= 0 && wall.tv_nsec < kSecond);
  const ParsedInstant again = parse_instant(InstantText(wall, 9).c_str());
  HOLDS(again.problem == nullptr);
  if (wall.tv_sec >= kYear0 && wall.tv_sec < kYear10000) {
    HOLDS(to_wall(again.value).tv_sec == wall.tv_sec && again.value.nanosecond == wall.tv_nsec);
  }
}
