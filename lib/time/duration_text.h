// Durations as people write them. It needs nothing else from the library, and never allocates.
#pragma once

#include "time/deadline.h"

#include <array>
#include <curfew/duration.h>
#include <string_view>

namespace curfew::time {

struct ParsedDuration {
  Duration value = 0;
  const char *problem = nullptr; // static; null on success
};

ParsedDuration parse_duration(std::string_view text);

class DurationText {
public:
  explicit DurationText(Duration duration);
  const char *c_str() const { return text_.data(); }
  size_t size() const { return size_; }

private:
  void append(std::string_view text);
  void append_number(uint64_t number);
  void append_amount(uint64_t amount, uint64_t unit, std::string_view suffix);

  std::array<char, CURFEW_DURATION_TEXT_MAX> text_{};
  size_t size_ = 0;
};

} // namespace curfew::time
