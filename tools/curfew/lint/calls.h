// What is known about the functions of libcurfew, libc and the C++ library.
#pragma once

#include "syntax.h"

namespace curfew::lint {

// Such as "read" or "curfew::mutex::lock". Empty unless the node is a call.
std::string called_name(const Node &node);

bool enters_scope(const Node &node);
bool leaves_scope(const Node &node);
// A variable that leaves its scope when its block ends: CURFEW_SCOPE, or curfew::scope.
bool is_scope_guard(const Node &node);
bool never_returns(const Node &node);

// A libcurfew call whose result can say that the scope has stopped.
bool returns_timeout(const Node &node);
// A C function among those, or one that enters or leaves, whose failures are negative errno values.
bool returns_errno(const Node &node);
// A libcurfew call that can wait.
bool waits_in_libcurfew(const Node &node);

// For a call that can wait and knows nothing of scopes, what to use instead; otherwise null.
const char *cure_for_blocking(const Node &node);
// Whether an interrupting scope ends such a call.
bool can_be_interrupted(const Node &call);
// For the call that enters a scope, or its guard.
bool opens_interrupting_scope(const Node &opened);
// Whether such a call's own timeout comes from the scope, or is set on its socket.
bool is_bounded_by_scope(const Node &call, const Function &within);

// How a call runs the functions that it is given.
enum class Runs {
  kUnknown,
  kInScope,
  kUnderPolicy, // in a scope, with a strategy that may be able to stop a blocking call
  kOnTimerThread
};
Runs how_it_runs_functions(const Node &node);

} // namespace curfew::lint
