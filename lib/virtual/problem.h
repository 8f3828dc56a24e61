// One line for a person, about why time can't be frozen or can't move.
#pragma once

#include <algorithm>
#include <cstdarg>
#include <cstdio>

namespace curfew::virtual_time {

class Problem {
public:
  // What doesn't fit is dropped. Control characters in names become '?'.
  [[gnu::format(printf, 2, 3)]] void add(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int wanted = std::vsnprintf(text_ + size_, sizeof text_ - size_, format, arguments);
    va_end(arguments);
    size_ = std::min(size_ + static_cast<size_t>(std::max(wanted, 0)), sizeof text_ - 1);
    const auto is_control = [](char c) { return static_cast<unsigned char>(c) < ' ' || c == 0x7F; };
    std::replace_if(text_, text_ + size_, is_control, '?');
  }

  const char *c_str() const { return text_; }

private:
  char text_[512]{};
  size_t size_ = 0;
};

} // namespace curfew::virtual_time
