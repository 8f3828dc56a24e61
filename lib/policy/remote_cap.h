// How many attempts one policy may have on other threads, so that work which is stuck under it
// takes nothing from any other policy.
#pragma once

#include "policy/concurrency_cap.h"
#include "policy/pools.h"

namespace curfew::policy {

class RemoteCap {
public:
  // With `threads` of 0 it allows `by_default`, and borrows its threads from `shared`.
  // Returns 0 or -ENOMEM.
  int init(core::Pool &shared, unsigned threads, unsigned by_default) {
    stated_ = threads != 0;
    places_.init(stated_ ? threads : by_default, UINT64_MAX);
    return pool_.choose(shared, threads);
  }

  // As those of ConcurrencyCap, for an attempt that is about to start.
  bool try_take(const Context &context, ConcurrencyCap::Place &place) const {
    return places_.try_take(counts_from_start(context) ? &place : nullptr);
  }
  Pending take(const Context &context, ConcurrencyCap::Place &place, const char *call,
               Deadline limit = time::kNever) const {
    return places_.take(context, {.place = counts_from_start(context) ? &place : nullptr,
                                  .limit = limit,
                                  .call = call,
                                  .refusal = CURFEW_REFUSAL_NO_THREAD});
  }

  // The place of an attempt that is being abandoned, unless it has had one from the start.
  ConcurrencyCap::Place take_for_abandoned(const Context &context) const {
    return counts_from_start(context) ? nullptr : places_.take_anyway();
  }

  core::Pool &pool() const { return *pool_; }

private:
  // The default is there to cap threads and leaks. A strand that somebody waits for is neither.
  bool counts_from_start(const Context &context) const {
    return stated_ || context.strand == nullptr;
  }

  mutable ConcurrencyCap places_;
  PoolChoice pool_;
  bool stated_ = false;
};

} // namespace curfew::policy
