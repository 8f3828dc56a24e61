// Warning of programs that the shim can't reach. Each program is named once.
#pragma once

#include <string_view>
#include <sys/types.h>

namespace curfew::warp {

// The program that is about to be started, as the user named it.
void check_program(const char *name);

// A process that was found in the tree. Its name changes with its program.
void check_process(pid_t process, std::string_view name);

} // namespace curfew::warp
