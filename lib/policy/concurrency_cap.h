// A cap on how much work is under way, with a queue in order of arrival for the rest.
//
// Unlike a semaphore it can suspend a strand, and in a forked child all its places are free.
#pragma once

#include "kernel/list.h"
#include "policy/pending.h"

namespace curfew::policy {

class ConcurrencyCap {
public:
  struct GiveBack {
    uint32_t fork_depth; // at which it was taken
    void operator()(ConcurrencyCap *places) const;
  };
  using Place = std::unique_ptr<ConcurrencyCap, GiveBack>;

  struct Request {
    Place *place;               // null to wait until one is free, and leave it so
    Deadline limit;             // of the wait
    const char *call = nullptr; // names the wait
    int refusal = CURFEW_REFUSAL_NONE;
  };

  void init(uint64_t cap, uint64_t queue_cap) {
    cap_ = cap;
    queue_cap_ = queue_cap;
  }

  // Takes a place if one is free. `place` is as in a request.
  bool try_take(Place *place);

  // Succeeds, or is refused: with the scope's stop, or with -EBUSY for a full queue or at the
  // limit.
  Pending take(const Context &context, const Request &request);

  // Takes one even if none is free.
  Place take_anyway();

  struct Counts {
    uint64_t taken;
    uint64_t queued;
  };
  Counts count();

private:
  struct Waiter {
    Place *place = nullptr;
    core::Stack *stack = nullptr;
    kernel::Atomic<bool> served{false};
    kernel::ListHook<Waiter> hook;
  };
  class Section;

  Pending wait_in_queue(Context context, Request request);
  int join_queue(Waiter &waiter);
  void leave_queue(Waiter &waiter);
  bool take_if_free(Place *place);

  uint64_t cap_ = 0;
  uint64_t queue_cap_ = 0;

  // These are under the state lock. Whenever anybody is queued, no place is free.
  uint32_t fork_depth_ = 0;
  Counts counts_{};
  kernel::List<Waiter, &Waiter::hook> queue_;
};

} // namespace curfew::policy
