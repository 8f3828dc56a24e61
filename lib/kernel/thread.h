// Starting a thread that the host's signals don't reach.
#pragma once

#include <pthread.h>

namespace curfew::kernel {

// Starts a detached thread that has every asynchronous signal blocked, so that the host's signals
// go to the host's threads. Returns 0 or -errno. The library's own go through own_thread.h.
int start_thread(void *(*run)(void *), void *argument, const pthread_attr_t *attributes = nullptr);

// Names the calling thread for ps and debuggers, in at most 15 bytes.
void name_this_thread(const char *name);

} // namespace curfew::kernel
