#include "policy/concurrency_cap.h"

#include "kernel/fork.h"
#include "policy/state_lock.h"

namespace curfew::policy {

// Holds the lock. The holders and waiters from before a fork didn't come along.
class ConcurrencyCap::Section {
public:
  explicit Section(ConcurrencyCap &places) : guard_(state_lock(&places)) {
    if (std::exchange(places.fork_depth_, kernel::fork_depth) != kernel::fork_depth) {
      places.counts_ = {};
      places.queue_ = {};
    }
  }

private:
  kernel::Guard guard_;
};

bool ConcurrencyCap::take_if_free(Place *place) {
  if (counts_.taken >= cap_) {
    return false;
  }
  if (place != nullptr) {
    ++counts_.taken;
    *place = Place(this, {fork_depth_});
  }
  return true;
}

bool ConcurrencyCap::try_take(Place *place) {
  const Section section(*this);
  return take_if_free(place);
}

ConcurrencyCap::Place ConcurrencyCap::take_anyway() {
  const Section section(*this);
  ++counts_.taken;
  return Place(this, {fork_depth_});
}

void ConcurrencyCap::GiveBack::operator()(ConcurrencyCap *places) const {
  const Section section(*places);
  places->counts_.taken -= fork_depth == places->fork_depth_ ? 1 : 0;
  while (!places->queue_.empty() && places->take_if_free(places->queue_.front()->place)) {
    Waiter &waiter = *places->queue_.pop_front();
    --places->counts_.queued;
    waiter.served.store(true);
    waiter.stack->wake(); // the waiter takes the lock on its way out, so it is still there
  }
}

ConcurrencyCap::Counts ConcurrencyCap::count() {
  const Section section(*this);
  return counts_;
}

// Returns 0 or -EBUSY.
int ConcurrencyCap::join_queue(Waiter &waiter) {
  waiter.stack = core::current.stack;
  const Section section(*this);
  if (take_if_free(waiter.place)) {
    waiter.served.store(true);
  } else if (counts_.queued < queue_cap_) {
    ++counts_.queued;
    queue_.push_back(waiter);
  } else {
    return -EBUSY;
  }
  return 0;
}

void ConcurrencyCap::leave_queue(Waiter &waiter) {
  const Section section(*this);
  if (!waiter.served.load()) {
    --counts_.queued;
    queue_.remove(waiter);
  }
}

Pending ConcurrencyCap::take(const Context &context, const Request &request) {
  return try_take(request.place) ? Outcome{} : wait_in_queue(context, request);
}

Pending ConcurrencyCap::wait_in_queue(Context context, Request request) {
  Waiter waiter;
  waiter.place = request.place;
  const auto served = [&waiter] { return waiter.served.load(); };
  const core::Wait how{.done = core::Until(served), .limit = request.limit, .call = request.call};
  int waited = join_queue(waiter);
  if (waited == 0) {
    waited = co_await Waiting(context, how);
    leave_queue(waiter);
  }
  Outcome outcome;
  if (outcome.stop_if_scope_has()) {
    outcome.refuse(request.refusal); // even if it was served at the last moment
  } else if (!served()) {
    const bool full = waited == -EBUSY || waited == core::kElapsed;
    outcome = failure(full ? -EBUSY : waited, kCannotWait);
    if (full) {
      outcome.refuse(request.refusal);
    }
  }
  co_return std::move(outcome);
}

} // namespace curfew::policy
