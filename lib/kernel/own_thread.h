// Starting the library's own threads, which serve the whole process.
#pragma once

namespace curfew::kernel {

// As start_thread, but the thread is scheduled as the process's first thread is, not as whichever
// thread happened to need it, and it doesn't make the process outlive its purpose (last_thread.h).
int start_own_thread(const char *name, void (*run)(void *), void *argument);

} // namespace curfew::kernel
