// What can be told about a value without running the program.
#pragma once

#include "syntax.h"

namespace curfew::lint {

// One place that gives a variable, or a member of it, a value.
struct Write {
  const Node *value; // null if it can't be seen, as for ++
  std::string how;   // "=" for an initialiser too
  std::string member;
  unsigned offset;
};

// Those in the function that `near` is in, in source order.
std::vector<Write> writes_to(CXCursor variable, const Node &near);

// A local variable whose address isn't taken, and that no lambda or reference could change.
bool changes_only_by_writes(CXCursor variable, const Node &near);

// Whether the expression asks for any bit of `flag`, itself or through a variable.
bool sets_flag(const Node &expression, long long flag, int depth = 0);

// Whether it is zero: a number, or the address of a struct all of whose members are.
bool is_all_zero(const Node &expression, int depth = 0);

// The truth of `left RELATION right`; nothing unless that is a comparison.
std::optional<bool> compare(long long left, std::string_view relation, long long right);

} // namespace curfew::lint
