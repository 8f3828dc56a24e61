#include "preload/warp/timers.h"

#include "preload/hook/reentry.h"

#include <csignal>
#include <sched.h>
#include <sys/prctl.h>

// clone, under the name that sanitizers don't replace.
extern "C" int __clone(int (*)(void *), void *, int, void *, ...);

namespace curfew::warp {
namespace {

enum : uint32_t { kUnlocked, kLocked, kContended };

constinit struct {
  Word lock;
  bool has_thread;
  Slot *slot;
  Word own_bell; // for want of a slot
  size_t count;
  void *lasting_tls;
  std::array<Timer, 16384> timers;
  alignas(64) std::array<char, size_t{64} * 1024> stack;
} table{};

Word &bell() { return table.slot != nullptr ? table.slot->bell : table.own_bell; }

// Returns the next deadline.
Instant serve_all() {
  Timers timers;
  const Instant now = region().clock.now();
  Instant next = kNever;
  for (Timer &timer : timers.all()) {
    if (timer.kind != Timer::Kind::kNone) {
      next = std::min(next, timer.serve(timer, now));
    }
  }
  while (table.count > 0 && table.timers[table.count - 1].kind == Timer::Kind::kNone) {
    --table.count;
  }
  return next;
}

int run_thread(void * /*unused*/) {
  raw(SYS_prctl, PR_SET_NAME, "curfew-warp");
  {
    const Timers timers;
    table.slot = claim_slot();
  }
  Slot *slot = table.slot;
  if (slot != nullptr) {
    slot->uses_bell = true;
    slot->follows_wall = true;
  }
  for (;;) {
    const uint32_t rung = bell();
    const uint32_t steps = region().clock.steps;
    const Instant next = serve_all();
    const Setting setting = region().clock.setting;
    const Duration left = std::max<Duration>(next - setting.at(real_now()), 0);
    if (slot != nullptr) {
      // Even with no deadline, so that the program after an exec takes the slot back.
      region().announce(*slot, next, setting);
    }
    if (region().clock.setting.load() == setting && region().clock.steps == steps) {
      const bool watched = slot != nullptr || table.count == 0;
      sleep_while(bell(), rung, to_timespec(real_length(left, setting, watched)));
    }
    if (slot != nullptr) {
      slot->withdraw();
    }
  }
}

} // namespace

constinit std::atomic<bool> has_unserved_timers{false};

Timers::Timers() {
  const uint64_t every = ~uint64_t{0};
  raw(SYS_rt_sigprocmask, SIG_SETMASK, &every, &mask_, sizeof every);
  if (uint32_t seen = kUnlocked; !table.lock.compare_exchange_strong(seen, kLocked)) {
    while (table.lock.exchange(kContended) != kUnlocked) {
      sleep_while(table.lock, kContended, to_timespec(kSecond));
    }
  }
}

Timers::~Timers() {
  if (table.lock.exchange(kUnlocked) == kContended) {
    wake_all(table.lock);
  }
  raw(SYS_rt_sigprocmask, SIG_SETMASK, &mask_, nullptr, sizeof mask_);
}

std::span<Timer> Timers::all() { return {table.timers.data(), table.count}; }

Timer *Timers::find(Timer::Kind kind, long handle) {
  for (Timer &timer : all()) {
    if (timer.kind == kind && (timer.handle == handle || kind == Timer::Kind::kNone)) {
      return &timer;
    }
  }
  return nullptr;
}

Timer *Timers::find_or_add(Timer::Kind kind, long handle) {
  if (Timer *known = find(kind, handle)) {
    return known;
  }
  Timer *timer = find(Timer::Kind::kNone, 0);
  if (timer == nullptr) {
    if (table.count == table.timers.size()) {
      return nullptr;
    }
    timer = &table.timers[table.count++];
  }
  *timer = {};
  timer->kind = kind;
  timer->handle = handle;
  return timer;
}

int Timers::changed() {
  if (table.has_thread) {
    has_unserved_timers = false;
    ring(bell());
    return 0;
  }
  // It inherits the full signal mask. The stack protector reads through its thread pointer, so that
  // must point to storage that outlives the calling thread.
  constexpr int kThread = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                          CLONE_SYSVSEM | CLONE_SETTLS;
  const hook::KeepErrno keep;
  table.has_thread = __clone(run_thread, table.stack.data() + table.stack.size(), kThread, nullptr,
                             nullptr, table.lasting_tls, nullptr) > 0;
  has_unserved_timers = has_unserved_timers && !table.has_thread;
  return table.has_thread ? 0 : -errno;
}

bool owns_timers() { return raw_int(SYS_getpid) == tree.process; }

void start_timers_afresh() {
  table.lock = kUnlocked;
  table.has_thread = false;
  table.slot = nullptr;
  if (table.lasting_tls == nullptr) {
    table.lasting_tls = __builtin_thread_pointer(); // the main thread's, which is never freed
  }
  for (Timer &timer : std::span(table.timers.data(), table.count)) {
    if (timer.kind == Timer::Kind::kTimerfd) {
      has_unserved_timers = true;
    } else {
      timer.kind = Timer::Kind::kNone;
    }
  }
}

} // namespace curfew::warp
