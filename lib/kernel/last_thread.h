// A process whose own threads have all ended, after pthread_exit in main, must still exit, and must
// obey signals until it does. The library's threads would prevent both.
//
// So from the end of the first thread, and while the library has threads, one more watches. Once
// the host has none left it takes the process's signals, and calls exit when no work remains.
#pragma once

namespace curfew::kernel {

// Counts the calling thread as the library's while it exists.
class CountedThread {
public:
  CountedThread();
  ~CountedThread();
  CountedThread(const CountedThread &) = delete;
  CountedThread &operator=(const CountedThread &) = delete;
};

// Says that one more, or one fewer, of the library's threads does nothing that anyone waits for.
void count_expendable_threads(int change);

// For the timer thread, which has to be asked: the function says whether it exists, with nothing
// that could ever fall due.
void ask_before_exit(bool (*is_idle)());

} // namespace curfew::kernel
