// The threads that virtual time waits for, and what each of the blocked ones is waiting for.
//
// A thread is blocked between the block and unblock hooks, unless its parker says that it has been
// woken: so a waker marks the sleeper as running, before the kernel has even scheduled it. The
// list's lock is a leaf; nothing else is locked under it.
#pragma once

#include "core/clock_hooks.h"
#include "timer/wheel.h"
#include "virtual/problem.h"

#include <curfew/token.h>
#include <optional>

namespace curfew::virtual_time::tracked {

using time::Deadline;

extern const core::ClockHooks hooks;

// With `everyone`, time waits for each thread from its first wait on. Otherwise it waits only for
// those that wake while an advance is under way.
void open(bool everyone);
void begin_advance();
void end_advance();

struct Pending {
  Deadline at;
  char name[CURFEW_NAME_MAX];
};

// Marks one more wait that has a time as released. It stays asleep until close().
std::optional<Pending> release_one();
// Once the real clock is back in force: wakes every sleeper, and counts no thread any more.
void close();

// For the calling thread.
void join();
void step_out();
void expect(int threads);

struct Status {
  uint64_t changes; // for await_change
  bool quiet;       // nothing that time waits for is running
  int blocked;      // not counting idle workers
  int asleep;       // counting them
  bool on_fds;      // some thread is waiting on an fd
  timer::Key next{time::kNever, 0};
};

// A sleeper whose fd has become ready is woken here, and so counts as running.
Status status();
// Whether nothing has changed since.
bool is_current(const Status &status);
// Wakes the sleeper that Status::next stood for, if it is still asleep.
void wake(timer::Key key);
// Returns at the next change after that status, or at a real time.
void await_change(uint64_t seen, Deadline until);

void describe_running(Problem &problem);
void describe_blocked(Problem &problem);

} // namespace curfew::virtual_time::tracked
