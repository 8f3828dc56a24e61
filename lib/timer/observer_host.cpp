#include "timer/observer_host.h"

#include "timer/timer.h"

namespace curfew::timer {
namespace {

constinit kernel::Atomic<bool> posted{false};

constinit Errand serve{.run =
                           [](Errand & /*self*/) {
                             posted.store(false);
                             core::serve_observers();
                           },
                       .next = nullptr};

// An observer's timer has started the thread by the time this is needed.
void wake() {
  if (!posted.exchange(true)) {
    Loop::at(0).post(serve);
  }
}

int64_t start_timer(Deadline at, void (*fn)(void *), Handle handle) {
  auto loop = Loop::own();
  if (!loop) {
    return loop.error();
  }
  return start_internal(**loop, at, fn, reinterpret_cast<void *>(handle.bits));
}

} // namespace

constinit const core::ObserverHost observer_host{
    .wake = wake,
    .start_timer = start_timer,
    .move_timer = [](int64_t timer, Deadline at) { move(Handle::from(timer), at); },
    .stop_timer = [](int64_t timer) { stop(Handle::from(timer)); },
    .after_fork = [] { posted.store(false); },
};

} // namespace curfew::timer
