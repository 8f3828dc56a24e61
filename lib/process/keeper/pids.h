// Collections in mapped pages, since the keeper has no heap.
#pragma once

#include "process/keeper/carried.h"

#include <sys/mman.h>

namespace curfew::process::keeper {

// One more than the highest pid that Linux can be set up to use.
inline constexpr pid_t kPidLimit = 1 << 22;

// Zeroed memory that costs nothing until it is touched.
template <class T> class Pages {
public:
  CURFEW_CARRIED_INLINE Pages() {}
  Pages(const Pages &) = delete;
  Pages &operator=(const Pages &) = delete;
  CURFEW_CARRIED_INLINE ~Pages() {
    if (count_ != 0) {
      call(SYS_munmap, items_, count_ * sizeof(T));
    }
  }

  CURFEW_CARRIED_INLINE size_t size() const { return count_; }
  CURFEW_CARRIED_INLINE T &operator[](size_t index) const { return items_[index]; }

  CURFEW_CARRIED_INLINE bool grow_to(size_t count) {
    if (count <= count_ && items_ != nullptr) {
      return true;
    }
    const size_t bytes = count * sizeof(T);
    const long address =
        count_ == 0
            ? call(SYS_mmap, 0, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1)
            : call(SYS_mremap, items_, count_ * sizeof(T), bytes, MREMAP_MAYMOVE);
    if (address < 0) {
      return false;
    }
    items_ = reinterpret_cast<T *>(address);
    count_ = count;
    return true;
  }

private:
  T *items_ = nullptr;
  size_t count_ = 0;
};

class PidSet {
public:
  CURFEW_CARRIED_INLINE PidSet() {}
  CURFEW_CARRIED_INLINE ~PidSet() {}

  // Until this has succeeded, the set stays empty.
  CURFEW_CARRIED_INLINE bool reserve() { return bits_.grow_to(kPidLimit / 8); }

  CURFEW_CARRIED_INLINE bool contains(pid_t pid) const {
    return covers(pid) && (byte(pid) & bit(pid)) != 0;
  }

  // These return whether the set changed.
  CURFEW_CARRIED_INLINE bool insert(pid_t pid) {
    return covers(pid) && !contains(pid) && flip(pid);
  }
  CURFEW_CARRIED_INLINE bool erase(pid_t pid) { return contains(pid) && flip(pid); }

private:
  CURFEW_CARRIED_INLINE bool covers(pid_t pid) const {
    return static_cast<size_t>(pid) / 8 < bits_.size();
  }
  CURFEW_CARRIED_INLINE uint8_t &byte(pid_t pid) const {
    return bits_[static_cast<size_t>(pid) / 8];
  }
  CURFEW_CARRIED_INLINE static uint8_t bit(pid_t pid) {
    return static_cast<uint8_t>(1U << (pid % 8));
  }
  CURFEW_CARRIED_INLINE bool flip(pid_t pid) {
    byte(pid) ^= bit(pid);
    return true;
  }

  Pages<uint8_t> bits_;
};

template <class T> class List {
public:
  CURFEW_CARRIED_INLINE List() {}
  CURFEW_CARRIED_INLINE ~List() {}

  CURFEW_CARRIED_INLINE size_t size() const { return size_; }
  CURFEW_CARRIED_INLINE T &operator[](size_t index) const { return items_[index]; }

  // Returns a zeroed item at the end, or null. Earlier ones may move.
  CURFEW_CARRIED_INLINE T *add() {
    constexpr size_t kFirstSize = 4096;
    if (size_ == items_.size() && !items_.grow_to(size_ == 0 ? kFirstSize : 2 * size_)) {
      return nullptr;
    }
    return &items_[size_++];
  }

private:
  Pages<T> items_;
  size_t size_ = 0;
};

} // namespace curfew::process::keeper
