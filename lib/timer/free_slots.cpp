#include "timer/free_slots.h"

namespace curfew::timer {
namespace {

constexpr uint32_t kGroups = Slots::kCapacity / 64;

constinit kernel::Atomic<uint64_t> groups[kGroups]{};
// A bit for each group that has a free slot, or is about to be emptied by whoever cleared the bit.
constinit kernel::Atomic<uint64_t> regions[kGroups / 64]{};

Batch take_from(uint32_t region) {
  while (const uint64_t marks = regions[region].load()) {
    const auto offset = static_cast<uint32_t>(std::countr_zero(marks));
    regions[region].fetch_and(~(uint64_t{1} << offset));
    const uint32_t group = region * 64 + offset;
    if (const uint64_t bits = groups[group].exchange(0)) {
      return {bits, group};
    }
  }
  return {};
}

} // namespace

Batch take_free_slots(Batch previous) {
  const uint32_t in_use = slots.size() / 64 / 64 + 1;
  for (uint32_t step = 0, region = previous.group / 64; step < in_use; ++step, ++region) {
    region = region >= std::min(in_use, kGroups / 64) ? 0 : region;
    if (const Batch found = take_from(region); found.bits != 0) {
      return found;
    }
  }
  const std::optional<uint32_t> first = slots.extend(64);
  return first ? Batch{UINT64_MAX, *first / 64} : Batch{};
}

void return_free_slots(Batch batch) {
  if (batch.bits != 0 && groups[batch.group].fetch_or(batch.bits) == 0) {
    regions[batch.group / 64].fetch_or(uint64_t{1} << batch.group % 64);
  }
}

void free_slot(Entry entry, State last) {
  slots.at(entry).unlock({last.generation()});
  if (!Handle{last.generation()}.is_last()) {
    return_free_slots(Batch::of(entry));
  }
}

} // namespace curfew::timer
