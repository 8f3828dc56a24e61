#include "core/worker.h"

#include "core/clock_hooks.h"
#include "kernel/memory.h"
#include "kernel/own_thread.h"
#include "time/clock.h"

#include <cerrno>

namespace curfew::core {
namespace {

struct Start {
  void (*run)(void *);
  void *argument;
  uint64_t ticket; // from the virtual clock, or 0
};

void begin(void *boxed) {
  const Start start = *kernel::Box<Start>(static_cast<Start *>(boxed));
  worker_came(start.ticket);
  start.run(start.argument);
}

} // namespace

uint64_t expect_worker() { return time::is_frozen() ? clock_hooks.load()->expect_worker() : 0; }

void worker_came(uint64_t ticket) {
  if (ticket != 0) {
    clock_hooks.load()->worker_came(ticket, true);
  }
}

int start_worker(const char *name, void (*run)(void *), void *argument) {
  const uint64_t ticket = expect_worker();
  Start *start = kernel::make_box<Start>(Start{run, argument, ticket}).release();
  const int error = start != nullptr ? kernel::start_own_thread(name, begin, start) : -ENOMEM;
  const kernel::Box<Start> unused(error != 0 ? start : nullptr);
  if (error != 0 && ticket != 0) {
    clock_hooks.load()->worker_came(ticket, false);
  }
  return error;
}

} // namespace curfew::core
