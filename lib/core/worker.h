// Starting a thread of the library's that runs work, or waits in the one wait.
#pragma once

namespace curfew::core {

// As kernel::start_thread, but virtual time waits for it. Returns 0 or -errno.
int start_worker(const char *name, void (*run)(void *), void *argument);

} // namespace curfew::core
