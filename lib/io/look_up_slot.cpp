#include "io/look_up_slot.h"

#include "core/wait.h"
#include "kernel/fork.h"
#include "kernel/lock.h"

#include <curfew/net.h>
#include <pthread.h>

namespace curfew::io {
namespace {

struct Applicant {
  const core::Stack *stack = core::current.stack;
  kernel::Atomic<bool> granted{false};
  kernel::ListHook<Applicant> hook;
};

constinit kernel::Lock slots_lock;
constinit kernel::List<Applicant, &Applicant::hook> applicants;
constinit unsigned slots_in_use = 0;

[[gnu::constructor(kernel::kForkLeaves)]] void register_slot_fork_handlers() {
  pthread_atfork([] { slots_lock.lock(); }, [] { slots_lock.unlock(); },
                 [] {
                   applicants = {};
                   slots_in_use = 0;
                   slots_lock.unlock();
                 });
}

} // namespace

int LookUpSlot::take() {
  const kernel::Guard guard(slots_lock);
  if (slots_in_use < CURFEW_RESOLVER_THREADS) {
    ++slots_in_use;
    held_ = true;
    return 0;
  }
  Applicant self;
  applicants.push_back(self);
  slots_lock.unlock();
  const auto granted = [&] { return self.granted.load(); };
  const int waited =
      core::wait({.done = core::Until(granted), .idle_since = time::now(), .call = "getaddrinfo"});
  slots_lock.lock();
  held_ = granted();
  if (!held_) {
    applicants.remove(self);
  }
  return held_ ? curfew_check() : waited;
}

LookUpSlot::~LookUpSlot() {
  if (!held_) {
    return;
  }
  const kernel::Guard guard(slots_lock);
  if (Applicant *next = applicants.pop_front()) {
    next->granted.store(true);
    next->stack->wake();
  } else {
    --slots_in_use;
  }
}

} // namespace curfew::io
