#include "sync/waker.h"

#include "sync/suspension.h"

#include <curfew/suspend.h>

namespace curfew::sync {
namespace {

using core::Handle;
using core::HandleKind;

struct Waker {
  Suspension suspension;
  kernel::Atomic<uint32_t> next_free;
};

constinit core::SlotTable<Waker> wakers;

Suspension *find_open(Handle waker) {
  Waker *slot = waker.is(HandleKind::kWaker) ? wakers.find(waker.index()) : nullptr;
  return slot != nullptr && slot->suspension.is_open(waker.generation()) ? &slot->suspension
                                                                         : nullptr;
}

} // namespace

int64_t prepare() {
  const auto [slot, index] = wakers.acquire();
  if (slot == nullptr) {
    return -ENOMEM;
  }
  const Handle waker =
      Handle::make(HandleKind::kWaker, index, slot->suspension.generation()).next();
  slot->suspension.begin(waker.generation(), nullptr);
  return waker.value();
}

int suspend(Handle waker, time::Deadline deadline) {
  Suspension *suspension = find_open(waker);
  if (suspension == nullptr) {
    return core::bad_handle(waker, HandleKind::kWaker);
  }
  auto stack = this_stack();
  int result = stack ? curfew_check() : stack.error();
  if (result == 0) {
    suspension->set_waiter(*stack);
    result = suspension->sleep({.limit = deadline, .may_return_pending = true, .call = "suspend"});
  }
  if (result == -EINPROGRESS) {
    return result;
  }
  const int value = suspension->end(waker.generation());
  if (value < 0) {
    return -ESTALE;
  }
  wakers.recycle(waker);
  return value > 0 ? CURFEW_WOKEN : result;
}

int resolve(Handle waker) {
  Suspension *suspension = find_open(waker);
  if (suspension == nullptr) {
    return core::bad_handle(waker, HandleKind::kWaker);
  }
  if (!suspension->resolve(waker.generation(), 1)) {
    return suspension->is_open(waker.generation()) ? -EALREADY : -ESTALE;
  }
  // If the slot has been reused by now, this is a needless wake.
  if (Stack *waiter = suspension->waiter()) {
    waiter->wake();
  }
  return 0;
}

} // namespace curfew::sync
