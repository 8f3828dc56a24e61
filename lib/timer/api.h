// A curfew_loop is a Loop.
#pragma once

#include "timer/loop.h"

#include <curfew/timer.h>

namespace curfew::timer {

// Null stands for the library's own.
inline kernel::Result<Loop *> loop_from(curfew_loop *loop) {
  Loop *known = loop != nullptr ? reinterpret_cast<Loop *>(loop)
                                : running_own_loop.load(kernel::acquire); // partner: Loop::own
  return known != nullptr ? known : Loop::own();
}

} // namespace curfew::timer
