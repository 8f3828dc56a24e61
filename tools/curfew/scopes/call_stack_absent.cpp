// In place of call_stack.cpp, where there is no libdw.
#include "call_stack.h"

namespace curfew::command {

const bool kCanUnwind = false;

CallStack call_stack_of(Unwinder & /*unwinder*/, int /*pid*/, int /*thread*/) { return {}; }

} // namespace curfew::command
