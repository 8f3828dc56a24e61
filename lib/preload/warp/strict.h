// --strict, for the programs that the tree starts.
#pragma once

namespace curfew::warp {

struct Program {
  const char *name; // relative to `folder`; empty if that is the program itself
  bool is_searched_for = false;
  int folder = -1; // a descriptor, if it isn't the working directory
};

// Whether the run is strict, and the program would stay on the real clock though its environment
// doesn't ask to. If so it tells the launcher, which ends the run. It doesn't allocate.
bool is_refused(Program program, char *const *environment);

} // namespace curfew::warp
