// One look at a process, as text or JSON.
#pragma once

#include "call_stack.h"
#include "inspect/open_scopes.h"

#include <cstdio>

namespace curfew::command {

struct Listing {
  pid_t pid;
  const char *command;
  const OpenScopes &open;
  Unwinder *unwinder; // null unless stacks are wanted

  // Threads that would start beyond `rows` lines aren't looked at, and what is beyond is cut off.
  void put_text(FILE *out, size_t rows) const;
  void put_json(FILE *out) const;
};

} // namespace curfew::command
