// Starting the library's own threads.
#pragma once

namespace curfew::kernel {

// Starts a detached thread that has every asynchronous signal blocked, so that the host's signals
// go to the host's threads. Returns 0 or -errno.
int start_thread(void *(*run)(void *), void *argument);

// Names the calling thread for ps and debuggers, in at most 15 bytes.
void name_this_thread(const char *name);

} // namespace curfew::kernel
