// Follows every path through one function, and tracks which scopes are open along it.
#pragma once

#include "syntax.h"

#include <set>

namespace curfew::lint {

// A scope that is still open where some path ends.
struct Leak {
  Place where;
  const char *how;
};

struct Flow {
  // The calls and try statements that can run inside a scope, each with the node that opened it.
  std::map<const Node *, const Node *> scoped;
  // The calls that can run in scopes of which none interrupts, and those that can run in none.
  std::set<const Node *> uninterrupted;
  std::set<const Node *> bare;
  // The calls that leave a scope while another is open inside it, with the node that opened that.
  std::map<const Node *, const Node *> out_of_order;
  // By the call that entered the scope.
  std::map<const Node *, Leak> leaks;
};

Flow follow_paths(const Unit &unit, const Function &function);

} // namespace curfew::lint
