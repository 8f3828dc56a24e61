// Telling the user of a deadline that is lost, where no call can return the error.
#pragma once

#include <string_view>

namespace curfew::warp {

// Notes the program's name, and what standard error is.
void prepare_warnings();

// Writes a line that starts with the program's name. After the first few it says nothing. The timer
// thread may call it, with a literal that needs no strlen.
[[gnu::cold]] void warn(std::string_view what);

} // namespace curfew::warp
