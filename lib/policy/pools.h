// The pools that policies and task groups run on.
#pragma once

#include "core/pool.h"

namespace curfew::policy {

// Each kind of work has its own, so that one that waits for another can't use up its threads.
// The first two have no cap: each policy has a RemoteCap instead.
extern constinit core::Pool walk_away_pool;
extern constinit core::Pool composer_pool;
extern constinit core::Pool nursery_pool;
extern constinit core::Pool spawn_pool;

// A shared pool, or one that lasts as long as a policy does.
class PoolChoice {
public:
  PoolChoice() = default;
  PoolChoice(const PoolChoice &) = delete;
  PoolChoice &operator=(const PoolChoice &) = delete;
  ~PoolChoice();

  // Takes `shared` if `threads` is 0. Returns 0 or -ENOMEM.
  int choose(core::Pool &shared, unsigned threads);

  core::Pool &operator*() const { return *pool_; }

private:
  core::Pool *pool_ = nullptr;
  bool owned_ = false;
};

} // namespace curfew::policy
