// Open scopes as people read them, for `curfew scopes` and --dump.
#pragma once

#include "open_scopes.h"

#include <cstdio>

namespace curfew::command {

// Such as "3 open scopes, 1 overdue", with whatever limits what can be told. It ends the line.
void put_scope_summary(FILE *out, const OpenScopes &open);

// A line for the thread and what it is blocked in, and one for each of its scopes.
void put_scope_stack(FILE *out, pid_t pid, const OpenScopes &open, const ScopeStack &stack,
                     int indent);

// For --dump: both, unless the process has no open scope. After `hurry_from`, the rest is counted.
void put_scopes(FILE *out, pid_t pid, int indent, time::Deadline hurry_from);

} // namespace curfew::command
