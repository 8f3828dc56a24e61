#include "timer/thread_slots.h"

#include "kernel/exit_hook.h"

namespace curfew::timer {

constinit thread_local Stock stock;

bool Stock::watch_exit() {
  static constinit kernel::ExitHook thread_exit([](void * /*value*/) {
    stock.room_ = 0;
    stock.give_all_back();
  });
  if (room_ == 0 && thread_exit.arm(this) == 0) {
    room_ = kMostSpares;
  }
  return room_ != 0;
}

void Stock::give_all_back() {
  free_spares();
  for (const Entry entry : std::span(warm_, std::exchange(warm_count_, 0))) {
    return_free_slots(Batch::of(entry));
  }
  return_free_slots(std::exchange(free_, {}));
}

Entry Stock::restock() {
  free_ = take_free_slots(free_);
  if (free_.bits == 0) {
    give_all_back();
    free_ = take_free_slots(free_);
  }
  const Entry entry = free_.bits != 0 ? free_.take() : kNoEntry;
  if (!watch_exit()) {
    give_all_back();
  }
  return entry;
}

void Stock::make_room_for(Entry entry) {
  free_spares();
  spares_[spare_count_++] = entry;
  if (!watch_exit()) {
    give_all_back();
  }
}

void Stock::free_spares(Loop &loop, std::span<const Entry> entries) {
  const kernel::Guard guard(loop.lock);
  for (const Entry entry : entries) {
    if (slots.at(entry).load().bucket() != State::kUnfiled) {
      Wheel<SlotStore>::prefetch_neighbours(entry);
    }
  }
  for (const Entry entry : entries) {
    Slot &slot = slots.at(entry);
    const State state = slot.load();
    loop.unfile(entry, state);
    if (warm_count_ == kMostSpares || Handle{state.generation()}.is_last()) {
      free_slot(entry, state);
    } else {
      slot.unlock({state.generation()});
      warm_[warm_count_++] = entry;
    }
  }
}

void Stock::free_spares() {
  Entry *end = std::remove_if(spares_, spares_ + std::exchange(spare_count_, 0), [](Entry entry) {
    return slots.at(entry).fork_depth.load() != fork_depth;
  });
  for (Entry *first = spares_; first != end;) {
    Loop &loop = loop_of(slots.at(*first));
    Entry *others =
        std::partition(first, end, [&](Entry entry) { return &loop_of(slots.at(entry)) == &loop; });
    free_spares(loop, {std::exchange(first, others), others});
  }
}

} // namespace curfew::timer
