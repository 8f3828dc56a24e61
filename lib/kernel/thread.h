// Starting a thread that the host's signals don't reach.
#pragma once

#include <pthread.h>

namespace curfew::kernel {

// Starts a detached thread that has every asynchronous signal blocked, so that the host's signals
// go to the host's threads. It runs on `processors` if they are given and allowed. Returns 0 or
// -errno. The library's own go through own_thread.h.
int start_thread(void *(*run)(void *), void *argument, const cpu_set_t *processors = nullptr);

// Names the calling thread for ps and debuggers, in at most 15 bytes.
void name_this_thread(const char *name);

} // namespace curfew::kernel
