// What a function does with the handles of its scopes.
#pragma once

#include "syntax.h"

namespace curfew::lint {

// Whether the function has to leave the scope that this call enters. It needn't if the handle goes
// straight to the caller, to another function, or into a variable that outlives the call.
bool must_leave(const Unit &unit, const Function &function, const Node &enter);

// The variables whose scopes a call leaves, itself or through functions of this unit.
std::vector<CXCursor> left_by(const Unit &unit, const Node &call, int depth = 0);

// Whether this use of a variable returns its value, or copies it to somewhere else.
bool hands_over(const Node &use);

// What a condition comes to when `handle` names an open scope, and so is positive.
std::optional<bool> truth_when_open(const Node &condition, CXCursor handle);

} // namespace curfew::lint
