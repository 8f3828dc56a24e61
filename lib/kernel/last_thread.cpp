#include "kernel/last_thread.h"

#include "kernel/exit_hook.h"
#include "kernel/fd.h"
#include "kernel/fork.h"
#include "kernel/stat_line.h"
#include "kernel/syscall.h"
#include "kernel/thread.h"

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>

namespace curfew::kernel {
namespace {

// The number of the library's threads, under a count of the changes to it.
constexpr uint64_t kOneChange = uint64_t{1} << 32;
constinit Atomic<uint64_t> own_threads{0};
constinit Atomic<int> expendable_threads{0};
constinit Atomic<bool (*)()> timer_is_idle{nullptr};
constinit Atomic<bool> first_thread_ended{false};
constinit Atomic<bool> watching{false};
constinit sigset_t first_threads_mask{};
constinit thread_local bool is_counted = false;

int count_in(uint64_t word) { return static_cast<int>(word % kOneChange); }

// The process's threads, without the first one if that is a zombie; 0 if /proc won't tell.
int live_threads() {
  const UniqueFd file(sys_int(SYS_openat, AT_FDCWD, "/proc/self/stat", O_RDONLY | O_CLOEXEC));
  char text[512]{};
  sys(SYS_read, file.get(), text, sizeof text - 1);
  const StatLine line(text);
  return static_cast<int>(line[StatLine::Field::kThreads]) - (line.state() == 'Z' ? 1 : 0);
}

void look_for_the_end() {
  const uint64_t before = own_threads.load();
  const bool alone = live_threads() == count_in(before) + 1;
  if (!alone || own_threads.load() != before) {
    return;
  }
  pthread_sigmask(SIG_SETMASK, &first_threads_mask, nullptr);
  const auto is_idle = timer_is_idle.load();
  const int idle = is_idle != nullptr && is_idle() ? 1 : 0;
  if (idle + expendable_threads.load() >= count_in(before) && own_threads.load() == before) {
    std::exit(0); // as the last thread's end would
  }
}

void *watch_for_the_end(void * /*unused*/) {
  constexpr timespec kBetweenLooks{.tv_sec = 0, .tv_nsec = 200'000'000};
  name_this_thread("curfew-exit");
  do {
    while (count_in(own_threads.load()) != 0) {
      sys(SYS_nanosleep, &kBetweenLooks, nullptr);
      look_for_the_end();
    }
    watching.store(false);
  } while (count_in(own_threads.load()) != 0 && !watching.exchange(true));
  return nullptr;
}

void watch_if_needed() {
  if (first_thread_ended.load() && count_in(own_threads.load()) != 0 && !watching.exchange(true) &&
      start_thread(watch_for_the_end, nullptr) != 0) {
    watching.store(false);
  }
}

constinit ExitHook first_thread_exit([](void * /*value*/) {
  pthread_sigmask(SIG_BLOCK, nullptr, &first_threads_mask);
  first_thread_ended.store(true);
  watch_if_needed();
});

[[gnu::constructor(kForkThreads)]] void watch_first_thread() {
  if (sys(SYS_gettid) == getpid()) {
    first_thread_exit.arm(&first_thread_exit);
  }
  pthread_atfork(nullptr, nullptr, [] {
    own_threads.store(0);
    expendable_threads.store(0);
    first_thread_ended.store(false);
    watching.store(false);
    is_counted = false; // whoever forked is the child's first thread, and so the host's
    first_thread_exit.arm(&first_thread_exit);
  });
}

} // namespace

CountedThread::CountedThread() {
  is_counted = true;
  own_threads.fetch_add(kOneChange + 1);
  watch_if_needed();
}

CountedThread::~CountedThread() {
  if (is_counted) {
    own_threads.fetch_add(kOneChange - 1);
  }
}

void count_expendable_threads(int change) { expendable_threads.fetch_add(change); }

void ask_before_exit(bool (*is_idle)()) { timer_is_idle.store(is_idle); }

} // namespace curfew::kernel
