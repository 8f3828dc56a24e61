#include "core/thread_cache.h"

#include "core/anchor.h"
#include "kernel/exit_hook.h"

namespace curfew::core {

constinit thread_local ThreadCache *thread_cache = nullptr;

namespace {

constinit SlotTable<ThreadCache> caches;

template <class Slot> void give_all_back(SlotTable<Slot> &table, FreeSlots &free) {
  if (free.count != 0) {
    table.release({free.indices, std::exchange(free.count, 0)});
  }
}

void close_thread_cache(void *value) {
  auto &cache = *static_cast<ThreadCache *>(value);
  thread_cache = nullptr;
  for (KnownAnchor &known : cache.known) {
    forget_anchor(known);
  }
  give_all_back(nodes, cache.nodes);
  give_all_back(links, cache.links);
  give_all_back(families, cache.families);
  give_all_back(anchors, cache.anchors);
  caches.release(cache.index);
}

constinit kernel::ExitHook cache_owners_exit(close_thread_cache);

} // namespace

ThreadCache *open_thread_cache() {
  const auto [cache, index] = caches.acquire();
  if (cache == nullptr) {
    return nullptr;
  }
  cache->index = index;
  if (cache_owners_exit.arm(cache) != 0) {
    caches.release(index);
    return nullptr;
  }
  return thread_cache = cache;
}

} // namespace curfew::core
