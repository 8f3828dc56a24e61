// What a thread keeps at hand so that making and ending tokens writes nothing that other threads
// do: free slots of each table, and its anchors on the parents that it has named lately.
#pragma once

#include "core/handle.h"

#include <algorithm>

namespace curfew::core {

struct Anchor;
struct Node;
struct Stack;

struct FreeSlots {
  static constexpr uint32_t kRoom = 32;
  static constexpr uint32_t kBatch = kRoom / 2; // to or from the table

  uint32_t count;
  uint32_t indices[kRoom];
};

struct KnownAnchor {
  Handle parent;
  Stack *stack;
  Node *node; // the parent's slot
  Anchor *anchor;
  uint32_t life; // the anchor's
};

struct alignas(64) ThreadCache {
  FreeSlots nodes;
  FreeSlots links;
  FreeSlots families;
  FreeSlots anchors;
  KnownAnchor known[8];
  uint32_t next_known; // the one to replace, if none has ended
  uint32_t index;
  kernel::Atomic<uint32_t> next_free;
};

// Null until it is needed, and while a signal handler is in the library.
extern constinit thread_local ThreadCache *thread_cache __attribute__((tls_model("initial-exec")));

// Null if the thread can't have one. Everything works without it, only slower.
ThreadCache *open_thread_cache();

inline ThreadCache *own_thread_cache() {
  return thread_cache != nullptr ? thread_cache : open_thread_cache();
}

template <class Slot>
[[gnu::noinline]] auto take_slot_slowly(SlotTable<Slot> &table, FreeSlots ThreadCache::*kind) {
  if (ThreadCache *cache = own_thread_cache()) {
    FreeSlots &free = cache->*kind;
    free.count = table.take_free({free.indices, FreeSlots::kBatch});
    std::reverse(free.indices, free.indices + free.count);
    if (free.count != 0) {
      return table.taken(free.indices[--free.count]);
    }
  }
  return table.acquire();
}

template <class Slot> auto take_slot(SlotTable<Slot> &table, FreeSlots ThreadCache::*kind) {
  if (ThreadCache *cache = thread_cache; cache != nullptr && (cache->*kind).count != 0) [[likely]] {
    FreeSlots &free = cache->*kind;
    return table.taken(free.indices[--free.count]);
  }
  return take_slot_slowly(table, kind);
}

// The oldest go back, since the others are more likely to be in the processor's cache.
template <class Slot> [[gnu::noinline]] void make_room(SlotTable<Slot> &table, FreeSlots &free) {
  table.release({free.indices, FreeSlots::kBatch});
  std::copy(free.indices + FreeSlots::kBatch, free.indices + FreeSlots::kRoom, free.indices);
  free.count = FreeSlots::kRoom - FreeSlots::kBatch;
}

template <class Slot>
void give_slot(SlotTable<Slot> &table, FreeSlots ThreadCache::*kind, uint32_t index) {
  if (thread_cache == nullptr) [[unlikely]] {
    table.release(index);
    return;
  }
  FreeSlots &free = thread_cache->*kind;
  if (free.count == FreeSlots::kRoom) [[unlikely]] {
    make_room(table, free);
  }
  free.indices[free.count++] = index;
}

} // namespace curfew::core
