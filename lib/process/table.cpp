#include "process/table.h"

#include "core/handle.h"
#include "kernel/fork.h"
#include "kernel/lock.h"
#include "process/pipe.h"

#include <pthread.h>

namespace curfew::process {
namespace {

using core::Handle;

constexpr auto kKind = core::HandleKind::kProcess;

struct Slot {
  Handle handle; // the last one given out
  Process *process;
  bool claimed;
  kernel::Atomic<uint32_t> next_free;
};

constinit kernel::Lock lock;
constinit core::SlotTable<Slot> slots;

void before_fork() {
  lock.lock();
  closing_lock.lock();
}

void after_fork() {
  closing_lock.unlock();
  lock.unlock();
}

// The processes aren't freed, since their memory may be in the middle of another thread's change.
void in_forked_child() {
  slots.for_each([](Slot &slot) {
    if (slot.process != nullptr) {
      std::exchange(slot.process, nullptr)->disown();
      slot.handle = {};
    }
  });
  after_fork();
}

[[gnu::constructor(kernel::kForkLeaves)]] void register_fork_handlers() {
  pthread_atfork(before_fork, after_fork, in_forked_child);
}

// Needs the lock.
kernel::Result<Slot *> find(curfew_process value) {
  const Handle handle = Handle::from(value);
  if (!handle.is(kKind)) {
    return kernel::Error{-EINVAL};
  }
  Slot *slot = slots.find(handle.index());
  if (slot == nullptr || slot->handle != handle || slot->process == nullptr) {
    return kernel::Error{-ESTALE};
  }
  return slot;
}

template <class Ask> int consult(curfew_process handle, Ask ask) {
  const kernel::Guard guard(lock);
  auto slot = find(handle);
  return slot ? ask(*(*slot)->process) : slot.error();
}

} // namespace

Claim::~Claim() {
  if (process_ != nullptr) {
    const kernel::Guard guard(lock);
    slots.find(Handle::from(handle_).index())->claimed = false;
  }
}

void Claim::end() {
  const kernel::Box<Process> ended(std::exchange(process_, nullptr));
  const kernel::Guard guard(lock);
  ended->disown(); // a child forked later wouldn't know of its fds
  const Handle handle = Handle::from(handle_);
  slots.find(handle.index())->process = nullptr;
  slots.recycle(handle);
}

kernel::Result<Claim> launch(const Work &work, const curfew_process_opts &options, bool lasting) {
  kernel::Box<Process> owned = kernel::make_box<Process>();
  const auto [slot, index] = owned ? slots.acquire() : core::SlotTable<Slot>::Taken{};
  if (slot == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  Process *process = owned.release();
  Launch details;
  Handle handle{};
  {
    // No fork can come between making an fd and entering it here. A child that kept the input
    // pipe open would deny the command its end of file.
    const kernel::Guard guard(lock);
    handle = Handle::make(kKind, index, slot->handle.generation()).next();
    slot->handle = handle;
    slot->process = process;
    slot->claimed = true;
    process->open(work, options, lasting, details);
  }
  process->start(work, options, details);
  return Claim(handle.value(), process);
}

kernel::Result<Claim> claim(curfew_process handle) {
  Process *process = nullptr;
  {
    const kernel::Guard guard(lock);
    auto slot = find(handle);
    if (!slot || std::exchange((*slot)->claimed, true)) {
      return kernel::Error{slot ? -EBUSY : slot.error()};
    }
    process = (*slot)->process;
  }
  return Claim(handle, process);
}

int signal(curfew_process handle, int signal, Reach reach) {
  return consult(handle, [&](const Process &process) { return process.signal(signal, reach); });
}

int pollable_fd(curfew_process handle) {
  return consult(handle, [](const Process &process) { return process.pollable_fd(); });
}

int pid_of(curfew_process handle) {
  return consult(handle, [](const Process &process) { return process.pid(); });
}

} // namespace curfew::process
