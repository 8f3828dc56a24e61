// Reading a file that a person wrote, in whichever Unicode encoding their editor saved it.
#pragma once

#include "kernel/memory.h"

#include <string_view>

namespace curfew::inject {

class TextFile {
public:
  // These return null, or what went wrong. `bytes` must last as long as the text is used.
  const char *load(const char *path);
  const char *decode(std::string_view bytes);
  // In UTF-8, with no byte-order mark.
  std::string_view text() const { return text_; }

private:
  const char *convert(const char *encoding);

  kernel::Box<char> bytes_;
  std::string_view text_;
};

} // namespace curfew::inject
