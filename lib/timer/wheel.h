// A hierarchical timing wheel. It reads no clock, takes no lock and allocates nothing.
//
// A time is read as base-64 digits. An entry later than the wheel's position sits at the level of
// the highest digit in which the two differ, in the bucket for its own digit there. So the lowest
// occupied bucket of the lowest occupied level holds the earliest entries. When its time comes the
// position moves into it and its entries are filed again, further down. Entries not after the
// position are in a sorted list, so the order is exact to the nanosecond.
//
// An entry's deadline may be put off behind the wheel's back, to any time after its bucket's
// `earliest`: it is read again when that bucket is emptied.
#pragma once

#include "kernel/atomic.h"
#include "time/deadline.h"

#include <bit>
#include <utility>

namespace curfew::timer {

using time::Deadline;

// Entries are numbered from 0 to 2^24 - 1; the numbers above stand for the heads of lists.
using Entry = uint32_t;
inline constexpr Entry kNoEntry = UINT32_MAX;

struct Links {
  Entry next;
  Entry previous;
};

struct Key {
  Deadline deadline;
  uint64_t order;
  auto operator<=>(const Key &) const = default;
};

// `Store` has these static functions:
//   Links &links(Entry);
//   Key key(Entry);                     asked only of entries that are in no bucket
//   void prefetch(Entry);
//   void refile(Entry, Deadline now, F file);  calls file(deadline), which returns the new bucket,
//                                              unless the entry should be dropped
template <class Store> class Wheel {
public:
  static constexpr unsigned kDigitBits = 6;
  static constexpr unsigned kWidth = 1U << kDigitBits;
  static constexpr unsigned kLevels = 11;
  // In place of a bucket: the entry is not after the position, and its key must not change.
  static constexpr unsigned kReached = kLevels * kWidth;

  Wheel() { clear(); }

  size_t size() const { return size_; }

  // Any thread may ask. Never for kReached.
  Deadline earliest_in(unsigned bucket) const {
    return earliest_[bucket].load(kernel::relaxed); // ordered by the entry's own state
  }

  // Returns the bucket.
  unsigned insert(Entry entry, Deadline deadline) {
    ++size_;
    if (deadline <= position_) {
      unsorted_earliest_ = std::min(unsorted_earliest_, deadline);
      link_after(kUnsorted, entry);
      return kReached;
    }
    const auto bits = static_cast<uint64_t>(deadline.ns);
    const auto differing = bits ^ static_cast<uint64_t>(position_.ns);
    const auto level = static_cast<unsigned>(std::bit_width(differing) - 1) / kDigitBits;
    const auto digit = static_cast<unsigned>(bits >> (level * kDigitBits)) % kWidth;
    const unsigned bucket = level * kWidth + digit;
    occupied_[level] |= uint64_t{1} << digit;
    if (deadline < earliest_in(bucket)) {
      earliest_[bucket].store(deadline, kernel::relaxed); // as in earliest_in
    }
    link_after(kFirstHead + bucket * kLanes + added_[bucket]++ % kLanes, entry);
    return bucket;
  }

  // Makes a coming remove() cheaper.
  static void prefetch_neighbours(Entry entry) {
    for (const Entry neighbour : {Store::links(entry).next, Store::links(entry).previous}) {
      if (neighbour < kFirstHead) {
        Store::prefetch(neighbour);
      }
    }
  }

  void remove(Entry entry) {
    --size_;
    const Links links = Store::links(entry);
    next_of(links.previous) = links.next;
    if (links.next != kNoEntry) {
      Store::links(links.next).previous = links.previous;
    } else if (links.previous == kUnsorted) {
      unsorted_earliest_ = time::kNever;
    } else if (links.previous >= kFirstHead && links.previous != kSorted) {
      const unsigned bucket = (links.previous - kFirstHead) / kLanes;
      if (is_empty(bucket)) {
        vacate(bucket);
      }
    }
  }

  // No entry is due before this. It is exact unless entries have been removed or put off.
  Deadline next_due() const {
    const Entry first = head(kSorted);
    const Deadline reached =
        std::min(unsorted_earliest_, first == kNoEntry ? time::kNever : Store::key(first).deadline);
    const unsigned bucket = first_bucket();
    return std::min(reached, bucket == kReached ? time::kNever : earliest_in(bucket));
  }

  // Removes and returns the first entry, if it is due.
  Entry pop(Deadline now) {
    const Entry entry = first(now);
    if (entry != kNoEntry) {
      remove(entry);
    }
    return entry;
  }

  // The first entry, if it is due.
  Entry first(Deadline now) {
    for (;;) {
      Entry first = head(kSorted);
      // On a tie, the sorted entry is the older.
      if (head(kUnsorted) != kNoEntry &&
          (first == kNoEntry || unsorted_earliest_ < Store::key(first).deadline)) {
        merge_unsorted();
        first = head(kSorted);
      }
      if (first != kNoEntry) {
        return Store::key(first).deadline <= now ? first : kNoEntry;
      }
      const unsigned bucket = first_bucket();
      if (bucket == kReached || earliest_in(bucket) > now) {
        catch_up(now);
        return kNoEntry;
      }
      cascade(bucket, now);
    }
  }

  // Moves the position towards `now`, so that new entries spread over the lower levels.
  void catch_up(Deadline now) {
    const unsigned bucket = first_bucket();
    const Deadline limit = bucket == kReached ? now : std::min(now, start_of(bucket) + -1);
    position_ = size_ == 0 ? std::max(now, Deadline{0}) : std::max(position_, limit);
  }

  // `visit` may do anything to its entry but change the wheel.
  template <class Visit> void for_each(Visit visit) const {
    any_of([&](Entry entry) {
      visit(entry);
      return false;
    });
  }

  // As for_each, but ends at the first entry for which `matches` is true, and says if there was
  // one.
  template <class Matches> bool any_of(Matches matches) const {
    for (const Entry first : heads_) {
      for (Entry entry = first; entry != kNoEntry;) {
        if (matches(std::exchange(entry, Store::links(entry).next))) {
          return true;
        }
      }
    }
    return false;
  }

  // Forgets every entry without touching it.
  void clear() {
    std::fill(std::begin(heads_), std::end(heads_), kNoEntry);
    for (unsigned bucket = 0; bucket <= kReached; ++bucket) {
      vacate(bucket);
    }
    position_ = {0};
    unsorted_earliest_ = time::kNever;
    size_ = 0;
  }

  // For tests: whether every list is well linked, counted, and within its bucket's bounds.
  bool is_consistent() const {
    size_t count = 0;
    for (Entry list = kFirstHead; list <= kSorted; ++list) {
      const unsigned bucket = std::min((list - kFirstHead) / kLanes, kReached);
      Entry previous = list;
      for (Entry entry = head(list); entry != kNoEntry; entry = Store::links(entry).next) {
        const Key key = Store::key(entry);
        const bool placed =
            bucket == kReached
                ? key.deadline <= position_ &&
                      (list != kSorted || previous == list || Store::key(previous) < key)
                : key.deadline >= earliest_in(bucket) && earliest_in(bucket) >= start_of(bucket) &&
                      start_of(bucket) > position_ &&
                      (occupied_[bucket / kWidth] >> bucket % kWidth & 1) != 0;
        if (!placed || Store::links(entry).previous != std::exchange(previous, entry)) {
          return false;
        }
        ++count;
      }
    }
    return count == size_;
  }

private:
  // A bucket is several lists, walked in step, so that their cache misses overlap.
  static constexpr unsigned kLanes = 4;
  static constexpr Entry kFirstHead = Entry{1} << 24;
  static constexpr Entry kUnsorted = kFirstHead + kReached * kLanes;
  static constexpr Entry kSorted = kUnsorted + 1;
  // A bucket with no more entries than this is cheaper to sort than to file again.
  static constexpr uint64_t kFewEntries = 8;

  Entry head(Entry list) const { return heads_[list - kFirstHead]; }
  Entry &next_of(Entry item) {
    return item >= kFirstHead ? heads_[item - kFirstHead] : Store::links(item).next;
  }

  void link_after(Entry previous, Entry entry) {
    const Entry next = std::exchange(next_of(previous), entry);
    Store::links(entry) = {.next = next, .previous = previous};
    if (next != kNoEntry) {
      Store::links(next).previous = entry;
    }
  }

  bool is_empty(unsigned bucket) const {
    const Entry *lanes = &heads_[bucket * kLanes];
    return std::all_of(lanes, lanes + kLanes, [](Entry first) { return first == kNoEntry; });
  }

  void vacate(unsigned bucket) {
    earliest_[bucket].store(time::kNever, kernel::relaxed); // as in earliest_in
    if (bucket != kReached) {
      occupied_[bucket / kWidth] &= ~(uint64_t{1} << bucket % kWidth);
      added_[bucket] = 0;
    }
  }

  // kReached if there is none.
  unsigned first_bucket() const {
    for (unsigned level = 0; level < kLevels; ++level) {
      if (occupied_[level] != 0) {
        return level * kWidth + static_cast<unsigned>(std::countr_zero(occupied_[level]));
      }
    }
    return kReached;
  }

  static int64_t span_of(unsigned bucket) { return int64_t{1} << (bucket / kWidth * kDigitBits); }
  Deadline start_of(unsigned bucket) const { return {earliest_in(bucket).ns & -span_of(bucket)}; }

  void cascade(unsigned bucket, Deadline now) {
    const Deadline last = start_of(bucket) + (span_of(bucket) - 1);
    position_ = added_[bucket] <= kFewEntries ? std::min(now, last) : earliest_in(bucket);
    Entry lanes[kLanes];
    for (unsigned lane = 0; lane < kLanes; ++lane) {
      lanes[lane] = std::exchange(heads_[bucket * kLanes + lane], kNoEntry);
    }
    vacate(bucket);
    for (bool more = true; std::exchange(more, false);) {
      for (Entry &lane : lanes) {
        if (lane == kNoEntry) {
          continue;
        }
        const Entry entry = std::exchange(lane, Store::links(lane).next);
        if (lane != kNoEntry) {
          Store::prefetch(lane);
          more = true;
        }
        --size_;
        Store::refile(entry, now, [&](Deadline deadline) { return insert(entry, deadline); });
      }
    }
  }

  // The sort works on chains that are linked by `next` alone.
  static Entry merge(Entry a, Entry b) {
    Entry first = kNoEntry;
    Entry *tail = &first;
    while (a != kNoEntry && b != kNoEntry) {
      Entry &least = Store::key(b) < Store::key(a) ? b : a;
      *tail = least;
      tail = &Store::links(least).next;
      least = *tail;
    }
    *tail = a != kNoEntry ? a : b;
    return first;
  }

  // Splits off the longest front of `chain` that is in order, either way round, and sorts it.
  static Entry take_run(Entry &chain) {
    Entry first = chain;
    Entry last = chain;
    chain = Store::links(chain).next;
    while (chain != kNoEntry) {
      if (Store::key(chain) < Store::key(first)) {
        const Entry entry = std::exchange(chain, Store::links(chain).next);
        Store::links(entry).next = std::exchange(first, entry);
      } else if (Store::key(last) < Store::key(chain)) {
        Store::links(last).next = chain;
        last = std::exchange(chain, Store::links(chain).next);
      } else {
        break;
      }
    }
    Store::links(last).next = kNoEntry;
    return first;
  }

  static Entry sort(Entry chain) {
    if (Store::links(chain).next == kNoEntry) {
      return chain;
    }
    Entry merged[26]{}; // merged[n] holds 2^n runs, or nothing
    unsigned used = 0;
    while (chain != kNoEntry) {
      Entry run = take_run(chain);
      unsigned rank = 0;
      for (; rank < used && merged[rank] != kNoEntry; ++rank) {
        run = merge(std::exchange(merged[rank], kNoEntry), run);
      }
      merged[rank] = run;
      used = std::max(used, rank + 1);
    }
    for (unsigned rank = 0; rank < used; ++rank) {
      chain = merge(merged[rank], chain);
    }
    return chain;
  }

  void merge_unsorted() {
    unsorted_earliest_ = time::kNever;
    Entry place = kSorted;
    for (Entry chain = sort(std::exchange(next_of(kUnsorted), kNoEntry)); chain != kNoEntry;) {
      const Entry entry = std::exchange(chain, Store::links(chain).next);
      while (next_of(place) != kNoEntry && Store::key(next_of(place)) < Store::key(entry)) {
        place = next_of(place);
      }
      link_after(std::exchange(place, entry), entry);
    }
  }

  Deadline position_{};
  Deadline unsorted_earliest_{};
  size_t size_ = 0;
  uint64_t occupied_[kLevels]{};
  Entry heads_[kReached * kLanes + 2]{};
  uint64_t added_[kReached]{}; // since the bucket was last empty
  kernel::Atomic<Deadline> earliest_[kReached + 1]{};
};

} // namespace curfew::timer
