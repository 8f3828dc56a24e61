// A header's value as it is being written.
#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <curfew/propagation.h>
#include <string_view>

namespace curfew::propagation {

// Every format has a longest value, and CURFEW_HEADER_VALUE_MAX is above them all.
class ValueText {
public:
  ValueText &operator<<(std::string_view text) {
    size_ = static_cast<size_t>(std::ranges::copy(text, text_.data() + size_).out - text_.data());
    return *this;
  }

  ValueText &operator<<(int64_t number) {
    const char *end = std::to_chars(text_.data() + size_, text_.data() + text_.size(), number).ptr;
    size_ = static_cast<size_t>(end - text_.data());
    return *this;
  }

  std::string_view view() const { return {text_.data(), size_}; }

private:
  std::array<char, CURFEW_HEADER_VALUE_MAX> text_{};
  size_t size_ = 0;
};

} // namespace curfew::propagation
