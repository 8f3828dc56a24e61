// The timer slots that one thread keeps at hand, and gives back when it ends.
#pragma once

#include "timer/free_slots.h"
#include "timer/loop.h"

#include <span>

namespace curfew::timer {

class Stock {
public:
  // A slot in no wheel, or kNoEntry.
  Entry take_free() {
    if (warm_count_ != 0) {
      return warm_[--warm_count_];
    }
    return free_.bits != 0 ? free_.take() : restock();
  }

  // Keeps a slot that this thread has just stopped, and that may still be in its wheel.
  void keep_spare(Entry entry) {
    if (spare_count_ < room_) [[likely]] {
      spares_[spare_count_++] = entry;
    } else {
      make_room_for(entry);
    }
  }

  // The latest such slot, if a timer on `loop` could take it over.
  Slot *latest_spare(const Loop &loop) const {
    if (spare_count_ == 0) {
      return nullptr;
    }
    Slot &slot = slots.at(spares_[spare_count_ - 1]);
    // These were written by the timer's starter, whose state this thread has read.
    const bool usable = slot.loop.load(kernel::relaxed) == loop.id() &&
                        slot.fork_depth.load(kernel::relaxed) == fork_depth &&
                        !Handle{slot.state.load(kernel::relaxed)}.is_last();
    return usable ? &slot : nullptr;
  }

  Entry take_spare() { return spares_[--spare_count_]; }

private:
  static constexpr uint32_t kMostSpares = 16;

  bool watch_exit();
  Entry restock();
  void make_room_for(Entry entry);
  void free_spares();
  void free_spares(Loop &loop, std::span<const Entry> entries);
  void give_all_back();

  Batch free_{};
  uint32_t spare_count_ = 0;
  uint32_t room_ = 0; // 0 until the thread's exit is sure to give everything back
  uint32_t warm_count_ = 0;
  Entry spares_[kMostSpares]{};
  Entry warm_[kMostSpares]{}; // former spares: free, and still in the cache
};

extern constinit thread_local Stock stock;

} // namespace curfew::timer
