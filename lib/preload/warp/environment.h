// Keeping a child on the virtual clock when its parent gives it an environment of its own.
#pragma once

#include <cstddef>

namespace curfew::warp {

// Notes the variables that put this process on the clock.
void remember_environment();

// Whether `given` asks for the real clock.
bool opts_out(char *const *given);

// How much room complete_environment needs; 0 if `given` is fine as it is.
size_t room_to_complete(char *const *given);

// Builds a copy of `given`, with what is missing, in `room`.
char *const *complete_environment(char *const *given, void *room);

} // namespace curfew::warp
