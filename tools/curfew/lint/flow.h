// Follows every path through one function, and tracks which scopes are open along it.
#pragma once

#include "syntax.h"

namespace curfew::lint {

// A scope that is still open where some path ends.
struct Leak {
  Place where;
  const char *how;
};

struct Flow {
  // The calls and try statements that can run inside a scope, each with the node that opened it.
  std::map<const Node *, const Node *> scoped;
  // By the call that entered the scope.
  std::map<const Node *, Leak> leaks;
};

Flow follow_paths(const Unit &unit, const Function &function);

} // namespace curfew::lint
