#include "policy/pools.h"

#include "kernel/fork.h"

#include <climits>
#include <curfew/group.h>
#include <curfew/policy.h>
#include <pthread.h>

namespace curfew::policy {

constinit core::Pool walk_away_pool("curfew-walk", CURFEW_WALK_AWAY, UINT_MAX);
constinit core::Pool composer_pool("curfew-attempt", "attempt", UINT_MAX);
constinit core::Pool nursery_pool("curfew-task", "task", CURFEW_GROUP_THREADS);
constinit core::Pool spawn_pool("curfew-spawn", "spawn", CURFEW_GROUP_THREADS);

namespace {

struct OwnPool : core::Pool {
  explicit OwnPool(unsigned threads) : Pool("curfew-pool", "attempt", threads) {}
  kernel::ListHook<OwnPool> listed;
};

constinit kernel::Lock pools_lock;
constinit kernel::List<OwnPool, &OwnPool::listed> own_pools;

void for_each_pool(void (core::Pool::*step)()) {
  for (core::Pool *pool : {&walk_away_pool, &composer_pool, &nursery_pool, &spawn_pool}) {
    (pool->*step)();
  }
  for (OwnPool *pool = own_pools.front(); pool != nullptr; pool = pool->listed.next) {
    (pool->*step)();
  }
}

// A pool's lock is held while a worker is started, so it is no leaf.
[[gnu::constructor(kernel::kForkPools)]] void register_pools_fork_handlers() {
  pthread_atfork(
      [] {
        pools_lock.lock();
        for_each_pool(&core::Pool::before_fork);
      },
      [] {
        for_each_pool(&core::Pool::after_fork_in_parent);
        pools_lock.unlock();
      },
      [] {
        for_each_pool(&core::Pool::after_fork_in_child);
        pools_lock.unlock();
      });
}

} // namespace

int PoolChoice::choose(core::Pool &shared, unsigned threads) {
  if (threads == 0) {
    pool_ = &shared;
    return 0;
  }
  OwnPool *pool = kernel::make_box<OwnPool>(threads).release();
  if (pool == nullptr) {
    return -ENOMEM;
  }
  const kernel::Guard guard(pools_lock);
  own_pools.push_back(*pool);
  pool_ = pool;
  owned_ = true;
  return 0;
}

PoolChoice::~PoolChoice() {
  if (owned_) {
    pool_->retire([](core::Pool &unused) {
      const kernel::Box<OwnPool> pool(&static_cast<OwnPool &>(unused));
      const kernel::Guard guard(pools_lock);
      own_pools.remove(*pool);
    });
  }
}

} // namespace curfew::policy
