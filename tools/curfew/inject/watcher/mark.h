// A number that every process below one launcher inherits, whatever becomes of its parent, its
// session or its environment. It is the soft RLIMIT_LOCKS, which Linux keeps but doesn't enforce.
#pragma once

#include <cstdint>
#include <sys/types.h>

namespace curfew::inject {

enum class Mark : uint64_t { kNone };

// Gives this process a new mark. kNone if the hard limit leaves no room for one.
Mark take_new_mark();
Mark mark_of(pid_t pid);

} // namespace curfew::inject
