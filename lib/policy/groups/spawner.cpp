#include "policy/groups/spawner.h"

#include "core/wait.h"
#include "kernel/fork.h"
#include "policy/policy.h"
#include "policy/pools.h"

#include <pthread.h>

namespace curfew::policy {
namespace {

using Spawner = curfew_spawner;

constexpr Duration kTimeToEnd = 100 * time::kMillisecond;

constinit kernel::Lock list_lock; // taken before any spawner's own
constinit kernel::List<Spawner, &Spawner::listed> spawners;
constinit kernel::Atomic<Spawner *> own_spawner{nullptr};
constinit kernel::Atomic<curfew_token> until_exit{0}; // the parent of them all

template <class Visit> void for_each_spawner(Visit visit) {
  for (Spawner *spawner = spawners.front(); spawner != nullptr; spawner = spawner->listed.next) {
    visit(*spawner);
  }
}

// After the pools' handlers, so that these locks are taken first.
[[gnu::constructor(kernel::kForkGraph)]] void register_spawner_fork_handlers() {
  pthread_atfork(
      [] {
        list_lock.lock();
        for_each_spawner([](Group &group) { group.before_fork(); });
      },
      [] {
        for_each_spawner([](Group &group) { group.after_fork_in_parent(); });
        list_lock.unlock();
      },
      [] {
        for_each_spawner([](Group &group) { group.after_fork_in_child(); });
        list_lock.unlock();
      });
}

bool any_task_left() {
  const kernel::Guard guard(list_lock);
  uint64_t left = 0;
  for_each_spawner([&](Group &group) {
    const curfew_group_report counts = group.report();
    left += counts.running + counts.queued;
  });
  return left != 0;
}

void cancel_at_exit() {
  curfew_cancel(until_exit.load(), CURFEW_REASON_NURSERY_EXITED);
  const Deadline give_up = time::real_now() + kTimeToEnd;
  while (any_task_left() && time::real_now() < give_up &&
         core::wait({.limit = time::real_now() + time::kMillisecond,
                     .unstoppable = true,
                     .housekeeping = true,
                     .call = "exit"}) >= 0) {
  }
}

curfew_token exit_token() {
  curfew_token token = until_exit.load();
  if (token != 0) {
    return token;
  }
  const curfew_token made = curfew_token_new(CURFEW_FOREVER, nullptr);
  if (made < 0) {
    return made;
  }
  if (!until_exit.compare_exchange_strong(token, made)) {
    curfew_token_release(made, nullptr);
    return token;
  }
  std::atexit(cancel_at_exit); // if this fails, tasks simply end with the process
  return made;
}

} // namespace

kernel::Result<Spawner *> make_spawner(const curfew_spawner_opts &options) {
  const curfew_token parents[] = {exit_token(), options.parent};
  auto spawner = kernel::make_box<Spawner>();
  if (!spawner || parents[0] < 0) {
    return kernel::Error{-ENOMEM};
  }
  if (const int error = spawner->open({.pool = &spawn_pool,
                                       .name = options.name,
                                       .parents = parents,
                                       .limit = or_default(options.limit, 64),
                                       .queue = or_default(options.queue, 65'536),
                                       .on_error = CURFEW_ON_ERROR_COLLECT,
                                       .idle = 0})) {
    return kernel::Error{error};
  }
  const kernel::Guard guard(list_lock);
  spawners.push_back(*spawner);
  return spawner.release();
}

kernel::Result<Spawner *> spawner_or_default(Spawner *given) {
  Spawner *spawner = given != nullptr ? given : own_spawner.load();
  if (spawner != nullptr) {
    return spawner;
  }
  auto made = make_spawner({});
  if (!made || own_spawner.compare_exchange_strong(spawner, *made)) {
    return made;
  }
  free_spawner(**made);
  return spawner;
}

void free_spawner(Spawner &spawner) {
  spawner.detach([](Group &unused) {
    const kernel::Box<Spawner> owned(&static_cast<Spawner &>(unused));
    const kernel::Guard guard(list_lock);
    spawners.remove(*owned);
  });
}

} // namespace curfew::policy
