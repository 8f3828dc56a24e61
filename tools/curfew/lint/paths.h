// What is known along one path through a function, and sets of such paths.
#pragma once

#include "syntax.h"

#include <set>

namespace curfew::lint {

struct Open {
  const Node *opened; // the call that entered it, or its guard variable
  bool owed;          // this function has yet to leave it
  auto operator<=>(const Open &) const = default;
};

// The open scopes, outermost first.
struct Path : std::vector<Open> {
  // The values of the variables that are only ever set to constants, by their declarations.
  std::map<const Node *, long long> flags;
  auto operator<=>(const Path &) const = default;
};
using Paths = std::set<Path>; // empty where nothing can reach

void join(Paths &into, const Paths &more);

template <class Change> Paths changed(const Paths &paths, const Change &change) {
  Paths result;
  for (Path path : paths) {
    change(path);
    result.insert(path);
  }
  return result;
}

CXCursor handle_of(const Open &open);
bool is_within(const Node *node, const Node *ancestor);

// Runs the guards of the blocks that `destination` is outside of.
Paths arrive(const Paths &paths, const Node *destination);

struct Branches {
  Paths yes;
  Paths no;
};

// Adds a path to the branches that it can take at a condition with no `!`, `&&` or `||` on top.
void split(const Node &condition, const Path &path, Branches &branches);

// The declarations of the first few variables that a Path can keep as flags.
std::vector<const Node *> flags_of(const Function &function);

// Notes what a declaration or an assignment does to one of those.
Paths assign(const Node &node, const std::vector<const Node *> &flags, const Paths &paths);

} // namespace curfew::lint
