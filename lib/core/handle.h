// Generation-counted handles, and the lock-free table of slots that they name.
#pragma once

#include "kernel/atomic.h"
#include "kernel/pages.h"

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

namespace curfew::core {

// Each kind has a table of its own; a handle of one kind is never valid as another.
enum class HandleKind : uint64_t { kToken = 1, kObserver, kTimer, kWaker, kProcess };

// From the top: a zero sign bit, 3 bits of kind, 36 of generation, 24 of slot index.
struct Handle {
  static constexpr int kIndexBits = 24;
  static constexpr int kKindShift = 60;
  static constexpr uint64_t kOneGeneration = uint64_t{1} << kIndexBits;
  static constexpr uint64_t kGenerationMask = (uint64_t{1} << kKindShift) - kOneGeneration;

  uint64_t bits;

  static constexpr Handle from(int64_t value) { return {static_cast<uint64_t>(value)}; }
  // `generation` is in place, as generation() gives it. Generation 0 is never handed out.
  static constexpr Handle make(HandleKind kind, uint32_t index, uint64_t generation) {
    return {static_cast<uint64_t>(kind) << kKindShift | generation | index};
  }

  constexpr bool operator==(const Handle &) const = default;
  constexpr int64_t value() const { return static_cast<int64_t>(bits); }
  constexpr bool is(HandleKind kind) const {
    return bits >> kKindShift == static_cast<uint64_t>(kind);
  }
  constexpr uint32_t index() const { return static_cast<uint32_t>(bits % kOneGeneration); }
  constexpr uint64_t generation() const { return bits & kGenerationMask; }
  constexpr Handle next() const { return {bits + kOneGeneration}; }
  // The slot of such a handle is never used again, so that no generation comes round twice.
  constexpr bool is_last() const { return generation() == kGenerationMask; }
};

// The error for a handle that names nothing live.
constexpr int bad_handle(Handle handle, HandleKind kind = HandleKind::kToken) {
  return handle.is(kind) ? -ESTALE : -EINVAL;
}

// Slots start as zero bytes, never move and are never unmapped, so a stale pointer to one can
// always be read; its generation tells whether it is still the object that was meant.
template <class Slot, unsigned ChunkBits> class SlotArray {
public:
  static constexpr uint32_t kCapacity = uint32_t{1} << Handle::kIndexBits;

  uint32_t size() const { return size_.load(); }

  // For any index at all. Async-signal-safe.
  Slot *find(uint32_t index) const {
    Slot *chunk = chunks_[index / kChunkSlots].load(kernel::acquire); // partner: map_chunk
    return chunk == nullptr ? nullptr : chunk + index % kChunkSlots;
  }

  // For an index below size().
  Slot &at(uint32_t index) const {
    // Whatever told the caller of the index came after the chunk was mapped.
    return chunks_[index / kChunkSlots].load(kernel::relaxed)[index % kChunkSlots];
  }

  // Adds `count` slots, always the same power of two, and returns the first; or nothing when the
  // capacity or memory is exhausted.
  std::optional<uint32_t> extend(uint32_t count) {
    uint32_t first = size_.load();
    do {
      if (first == kCapacity || !map_chunk(first / kChunkSlots)) {
        return std::nullopt;
      }
    } while (!size_.compare_exchange_weak(first, first + count));
    return first;
  }

  template <class Visit> void for_each(Visit visit) const {
    for (uint32_t index = 0, end = size(); index < end; ++index) {
      visit(at(index));
    }
  }

private:
  static constexpr uint32_t kChunkSlots = 1U << ChunkBits;
  static constexpr size_t kChunkBytes = kChunkSlots * sizeof(Slot);

  bool map_chunk(uint32_t chunk) {
    if (chunks_[chunk].load() != nullptr) {
      return true;
    }
    // An array that has outgrown its first chunk is big enough to miss the TLB at every access.
    void *memory = kernel::map_zeroed(kChunkBytes, chunk != 0);
    if (memory == nullptr) {
      return false;
    }
    Slot *none = nullptr;
    if (chunks_[chunk].compare_exchange_strong(none, static_cast<Slot *>(memory))) {
      kernel::keep_for_good(memory, kChunkBytes);
    } else {
      kernel::unmap(memory, kChunkBytes);
    }
    return true;
  }

  kernel::Atomic<Slot *> chunks_[kCapacity / kChunkSlots]{};
  kernel::Atomic<uint32_t> size_{0};
};

// Slots with a free list. `Slot` has an Atomic<uint32_t> next_free, which belongs to the table
// while the slot is free.
template <class Slot> class SlotTable : public SlotArray<Slot, 12> {
public:
  struct Taken {
    Slot *slot; // null when the table or memory is exhausted
    uint32_t index;
  };

  Taken taken(uint32_t index) const { return {&this->at(index), index}; }

  Taken acquire() {
    uint32_t free = 0;
    if (take_free({&free, 1}) != 0) {
      return taken(free);
    }
    const std::optional<uint32_t> index = this->extend(1);
    return index ? taken(*index) : Taken{nullptr, 0};
  }

  // Fills as much of `indices` as it can from the free list, and returns how much that is.
  uint32_t take_free(std::span<uint32_t> indices) {
    for (uint64_t head = free_.load();;) {
      uint32_t count = 0;
      auto link = static_cast<uint32_t>(head);
      for (; link != 0 && count < indices.size(); link = this->at(link - 1).next_free.load()) {
        indices[count++] = link - 1;
      }
      if (count == 0 || free_.compare_exchange_weak(head, replace(head, link))) {
        return count;
      }
    }
  }

  // There must be at least one. Async-signal-safe.
  void release(std::span<const uint32_t> indices) {
    // The links are published by the CAS.
    for (size_t at = 1; at < indices.size(); ++at) {
      this->at(indices[at]).next_free.store(indices[at - 1] + 1, kernel::relaxed);
    }
    Slot &last = this->at(indices.front());
    uint64_t head = free_.load();
    do {
      last.next_free.store(static_cast<uint32_t>(head), kernel::relaxed);
    } while (!free_.compare_exchange_weak(head, replace(head, indices.back() + 1)));
  }
  void release(uint32_t index) { release({&index, 1}); }

  // Gives back the slot of an ended object, unless its generations have run out.
  void recycle(Handle last_used) {
    if (!last_used.is_last()) {
      release(last_used.index());
    }
  }

private:
  // The free list's head is an index plus one, under a count of changes that defeats ABA.
  static uint64_t replace(uint64_t head, uint32_t link) { return ((head >> 32) + 1) << 32 | link; }

  kernel::Atomic<uint64_t> free_{0};
};

} // namespace curfew::core
