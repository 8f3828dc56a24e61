// What the library would get from the kernel.
#include "world.h"

#include "core/overdue.h"
#include "kernel/futex.h"
#include "scheduler.h"
#include "telemetry/emit.h"
#include "telemetry/trace.h"

namespace model {
namespace {

int64_t now = kStart;

struct Sleeper {
  const void *word;
  bool woken;
};
std::vector<Sleeper *> sleepers;

} // namespace

Fault fault = kNoFault;

bool planted(int which) { return which == fault; }

void set_clock(int64_t ns) {
  step(&now, true);
  now = ns;
}

} // namespace model

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved
extern "C" int model_clock(clockid_t /*clock*/, timespec *reading) noexcept {
  model::step(&model::now, false);
  *reading = curfew::time::to_timespec(model::now);
  return 0;
}

namespace curfew::kernel {

void futex_wait(FutexWord &word, uint32_t expected, const timespec *until) {
  model::step(&word, true);
  if (word.peek() != expected) {
    return;
  }
  model::Sleeper self{&word, false};
  model::sleepers.push_back(&self);
  model::block_until(until != nullptr ? nullptr : &word, [&] {
    return self.woken || (until != nullptr && time::to_nanoseconds(*until) <= model::now);
  });
  std::erase(model::sleepers, &self);
}

void futex_wake(FutexWord &word, int count) {
  model::step(&word, true);
  for (model::Sleeper *sleeper : model::sleepers) {
    if (sleeper->word == &word && !sleeper->woken && count-- > 0) {
      sleeper->woken = true;
    }
  }
}

} // namespace curfew::kernel

// Nothing is ever watching here, so these only have to exist.
namespace curfew::telemetry {
void emit(const Event & /*event*/, int /*phase*/) { model::fail("an event was sent"); }
bool spans_are_read() { return false; }
TraceParent trace_inside(int64_t /*id*/) { model::fail("a trace was asked for"); }
} // namespace curfew::telemetry

void curfew::core::watch_for_overdue() { model::fail("a watch was started"); }
