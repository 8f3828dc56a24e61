// Finding the program that a launcher is to start, and telling whether a shim can reach it.
#pragma once

#include "preload/text/text.h"

#include <climits>

namespace curfew::launch {

using Path = text::Text<PATH_MAX>;

// Looks `name` up as execvp would. Returns false if there is no such executable file.
bool find_program(std::string_view name, Path &found);

// Returns why a shim can't apply to the program, as words to follow its name ("is statically
// linked"), or null if nothing is known against it. A script is judged by its interpreter, and
// `path` is changed to the file that was judged.
const char *out_of_reach(Path &path);

// Two of those reasons: the one for another kind of machine code, and any for gaining privileges.
inline constexpr char kForeign[] = "is built for another architecture";
const char *privileges_of(const char *path);

} // namespace curfew::launch
