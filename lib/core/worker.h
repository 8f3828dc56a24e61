// Starting a thread of the library's that runs work, or waits in the one wait.
#pragma once

#include <cstdint>

namespace curfew::core {

// Makes virtual time stand still for work that is on its way to a worker, which it may know nothing
// about. That worker gives the ticket back as it begins.
uint64_t expect_worker();
void worker_came(uint64_t ticket);

// As kernel::start_own_thread, but virtual time waits for it. Returns 0 or -errno.
int start_worker(const char *name, void (*run)(void *), void *argument);

} // namespace curfew::core
