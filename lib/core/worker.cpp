#include "core/worker.h"

#include "kernel/memory.h"
#include "kernel/thread.h"

#include <cerrno>

namespace curfew::core {
namespace {

struct Start {
  const char *name;
  void (*run)(void *);
  void *argument;
};

void *begin(void *boxed) {
  const Start start = *kernel::Box<Start>(static_cast<Start *>(boxed));
  kernel::name_this_thread(start.name);
  start.run(start.argument);
  return nullptr;
}

} // namespace

int start_worker(const char *name, void (*run)(void *), void *argument) {
  Start *start = kernel::make_box<Start>(Start{name, run, argument}).release();
  const int error = start != nullptr ? kernel::start_thread(begin, start) : -ENOMEM;
  const kernel::Box<Start> unused(error != 0 ? start : nullptr);
  return error;
}

} // namespace curfew::core
