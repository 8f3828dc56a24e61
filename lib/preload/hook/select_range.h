// How much of select's sets a shim may touch.
#pragma once

#include <sys/select.h>

namespace curfew::hook {

[[gnu::cold]] int within_fd_table(int count);

// Programs pass their limit on fds with sets of the usual size. That works because the kernel looks
// no further than the process's table of fds. It preserves errno.
inline int select_range(int count) { return count > FD_SETSIZE ? within_fd_table(count) : count; }

} // namespace curfew::hook
