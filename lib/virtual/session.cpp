#include "virtual/session.h"

#include "core/token_fd.h"
#include "core/token_gate.h"
#include "core/wait.h"
#include "kernel/fork.h"
#include "kernel/last_thread.h"
#include "kernel/own_thread.h"
#include "time/instant_text.h"
#include "virtual/stepper.h"

#include <pthread.h>

namespace curfew::virtual_time {
namespace {

using time::Deadline;
using time::Duration;

constexpr Duration kDefaultWatchdog = 5 * time::kSecond;

// Whoever takes the phase from kFrozen or kReal has the session to itself.
enum Phase : uint32_t { kReal, kChanging, kFrozen, kAdvancing };
constinit kernel::Atomic<uint32_t> phase{kReal};

// Written only in kChanging.
curfew_clock_opts settings;

// Read by the clock, which a thread may still be in after a thaw.
constinit kernel::Atomic<curfew_deadline (*)(void *)> simulator{nullptr};
constinit kernel::Atomic<void *> simulator_arg{nullptr};
constinit kernel::Atomic<Duration> watchdog{kDefaultWatchdog};

constinit kernel::FutexWord driver_running{0};
constinit kernel::Atomic<bool> driver_wanted{false};

constinit kernel::Lock problem_lock;
constinit Problem last_problem;

Deadline read_frozen() { return frozen_now.load(); }
Deadline read_simulator() { return {simulator.load()(simulator_arg.load()).ns}; }

bool is_automatic() { return (settings.flags & CURFEW_CLOCK_AUTO) != 0; }

bool take(uint32_t from, uint32_t to) { return phase.compare_exchange_strong(from, to); }

void remember(const Problem &problem) {
  const kernel::Guard guard(problem_lock);
  last_problem = problem;
}

int report_stall(const Problem &problem) {
  remember(problem);
  if (settings.on_stall != nullptr) {
    settings.on_stall(settings.arg, problem.c_str());
  }
  return -EDEADLK;
}

int report_stall(const Outlook &outlook) {
  Problem problem;
  problem.add("virtual time can't move:");
  if (outlook.quiet) {
    tracked::describe_blocked(problem);
    problem.add(" no timer is pending");
  } else {
    describe_stall(problem);
  }
  return report_stall(problem);
}

// Returns an outlook that is quiet unless the watchdog's time ran out first.
Outlook await_quiet() {
  Outlook outlook = look_ahead();
  const Deadline give_up = outlook.quiet ? time::kNever : time::real_now() + watchdog.load();
  while (!outlook.quiet && time::real_now() < give_up) {
    tracked::await_change(outlook.threads.changes, give_up);
    outlook = look_ahead();
  }
  return outlook;
}

// With no target, it is the first thing that is due.
int run_until(std::optional<Deadline> target) {
  for (;;) {
    const Outlook outlook = await_quiet();
    if (!outlook.quiet) {
      return report_stall(outlook);
    }
    const Deadline due = outlook.next.deadline;
    if (!target && due == time::kNever) {
      return -ENOENT;
    }
    target = target.value_or(due);
    if (due > *target || due == time::kNever) {
      frozen_now.store(std::max(frozen_now.load(), *target));
      return 0;
    }
    take_step(outlook);
  }
}

int advance_by(std::optional<Duration> duration) {
  if (core::current.in_callback) {
    return -EDEADLK;
  }
  if (!take(kFrozen, kAdvancing)) {
    return phase.load() == kAdvancing ? -EBUSY : -EPERM;
  }
  int result = -EPERM;
  if (!is_automatic() && (settings.now == nullptr || duration == 0)) {
    tracked::begin_advance();
    // The clock stops short of never, which would otherwise come.
    const auto target = [&] { return std::min(time::now() + *duration, Deadline{INT64_MAX - 1}); };
    result = run_until(duration ? std::optional(target()) : std::nullopt);
    tracked::end_advance();
  }
  phase.store(kFrozen);
  return result;
}

// Whether nothing has stirred during the time allowed for peers outside the process.
bool has_settled(const Outlook &outlook) {
  if (settings.settle <= 0 || !outlook.threads.on_fds || outlook.next.deadline <= time::now()) {
    return true;
  }
  tracked::await_change(outlook.threads.changes, time::real_now() + settings.settle);
  return tracked::status().changes == outlook.threads.changes;
}

// Automatic mode's thread. It doesn't take part itself.
void drive(void * /*unused*/) {
  kernel::count_expendable_threads(1);
  Deadline bark_at = time::real_now() + watchdog.load();
  for (;;) {
    const Outlook outlook = look_ahead();
    if (!driver_wanted.load()) {
      break;
    }
    const bool has_next = outlook.next.deadline != time::kNever;
    if (outlook.quiet && has_next) {
      if (has_settled(outlook)) {
        take_step(outlook);
      }
      bark_at = time::real_now() + watchdog.load();
    } else if (time::real_now() < bark_at) {
      tracked::await_change(outlook.threads.changes, bark_at);
    } else {
      if (has_next || (outlook.quiet && outlook.threads.blocked > 0)) {
        report_stall(outlook);
      }
      bark_at = time::real_now() + watchdog.load();
    }
  }
  kernel::count_expendable_threads(-1);
  driver_running.store(0);
  kernel::futex_wake(driver_running);
}

void stop_driver() {
  driver_wanted.store(false);
  tracked::hooks.changed();
  while (driver_running.load() != 0) {
    kernel::futex_wait(driver_running, 1);
  }
}

// Everything that has the kernel watching the time for it must look again.
int clock_changed() {
  timer::Loop::follow_clock();
  core::update_token_fds();
  core::close_token_gates();
  return core::poke_all_threads();
}

kernel::Result<int64_t> starting_wall(const curfew_clock_opts &options) {
  const int64_t real = time::read_clock(CLOCK_REALTIME);
  Problem problem;
  if (options.wall != nullptr && options.wall_text != nullptr) {
    problem.add("give the wall clock's start as a value or as text, not both");
  } else if (options.wall_text != nullptr) {
    const time::ParsedInstant parsed = time::parse_instant(options.wall_text);
    if (parsed.problem == nullptr) {
      return time::to_nanoseconds(time::to_wall(parsed.value, real / time::kSecond));
    }
    problem.add("bad instant '%.64s': %s", options.wall_text, parsed.problem);
  } else if (options.wall == nullptr) {
    return real;
  } else if (options.wall->tv_nsec >= 0 && options.wall->tv_nsec < time::kSecond) {
    return time::to_nanoseconds(*options.wall);
  } else {
    problem.add("the wall clock's start has a bad tv_nsec");
  }
  remember(problem);
  return kernel::Error{-EINVAL};
}

int check_options(const curfew_clock_opts &options, int64_t wall) {
  Problem problem;
  if (options.flags != 0 && (options.flags != CURFEW_CLOCK_AUTO || options.now != nullptr)) {
    problem.add("unknown flags, or automatic mode with a simulator's clock");
  } else if (wall == INT64_MAX || wall == INT64_MIN) {
    problem.add("the wall clock's start must lie between the years 1678 and 2262");
  }
  remember(problem);
  return *problem.c_str() == '\0' ? 0 : -EINVAL;
}

// Threads that were asleep on the real clock must be tracked before time can be moved.
void await_sleepers(int asleep) {
  const Deadline give_up = time::real_now() + time::kSecond / 2;
  for (tracked::Status status = tracked::status();
       status.asleep < asleep && time::real_now() < give_up; status = tracked::status()) {
    tracked::await_change(status.changes, give_up);
  }
}

void go_real() {
  time::virtual_clock.store(nullptr);
  tracked::close();
  clock_changed();
  phase.store(kReal);
}

[[gnu::constructor(kernel::kForkThreads)]] void register_fork_handler() {
  pthread_atfork(nullptr, nullptr, [] {
    time::virtual_clock.store(nullptr);
    phase.store(kReal);
    driver_running.store(0);
    std::construct_at(&problem_lock);
  });
}

} // namespace

int freeze(const curfew_clock_opts &options) {
  auto wall = starting_wall(options);
  if (const int error = wall ? check_options(options, *wall) : wall.error()) {
    return error;
  }
  if (!take(kReal, kChanging)) {
    return -EALREADY;
  }
  settings = options;
  watchdog.store(options.watchdog != 0 ? std::max(options.watchdog, time::kMillisecond)
                                       : kDefaultWatchdog);
  tracked::open(is_automatic());
  core::clock_hooks.store(&tracked::hooks);
  if (options.now != nullptr) {
    simulator.store(options.now);
    simulator_arg.store(options.arg);
  }
  frozen_now.store(options.now != nullptr ? read_simulator() : time::real_now());
  time::virtual_wall_offset.store(time::saturating_add(*wall, -frozen_now.load().ns));
  time::virtual_clock.store(options.now != nullptr ? read_simulator : read_frozen);
  await_sleepers(clock_changed());
  if (is_automatic()) {
    tracked::join();
    driver_wanted.store(true);
    driver_running.store(1);
    if (const int error = kernel::start_own_thread("curfew-clock", drive, nullptr)) {
      driver_running.store(0);
      go_real();
      return error;
    }
  }
  phase.store(kFrozen);
  return 0;
}

int advance(Duration duration) { return advance_by(duration); }

int advance_to_next() { return advance_by(std::nullopt); }

int next(Deadline &out) {
  out = look_ahead().next.deadline;
  return out == time::kNever ? -ENOENT : 0;
}

int await_blocked(int threads) {
  const Deadline give_up = time::real_now() + watchdog.load();
  for (;;) {
    const tracked::Status status = tracked::status();
    if (status.blocked >= threads) {
      return 0;
    }
    if (!time::is_frozen()) {
      return -EPERM;
    }
    if (time::real_now() >= give_up) {
      Problem problem;
      problem.add("%d of %d threads are blocked:", status.blocked, threads);
      tracked::describe_blocked(problem);
      tracked::describe_running(problem);
      return report_stall(problem);
    }
    tracked::await_change(status.changes, give_up);
  }
}

int thaw() {
  if (core::current.in_callback) {
    return -EDEADLK;
  }
  if (!take(kFrozen, kChanging)) {
    return phase.load() == kAdvancing ? -EBUSY : -EPERM;
  }
  stop_driver();
  int pending = 0;
  const auto tell = [&](const char *name, Deadline at) {
    ++pending;
    if (settings.on_pending != nullptr) {
      settings.on_pending(settings.arg, name, {at.ns});
    }
  };
  timer::Loop::Dropped timer{};
  for (uint32_t cursor = 0; timer::Loop::drop_virtual_timer(cursor, timer);) {
    tell(timer.name, timer.at);
  }
  while (const std::optional<tracked::Pending> wait = tracked::release_one()) {
    tell(wait->name, wait->at);
  }
  go_real();
  return pending;
}

int copy_problem(char *buffer, size_t size) {
  const kernel::Guard guard(problem_lock);
  return std::snprintf(buffer, size, "%s", last_problem.c_str());
}

} // namespace curfew::virtual_time
