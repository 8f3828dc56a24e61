// Collections of pids in mapped pages, since the keeper can't use the heap.
#pragma once

#include "kernel/syscall.h"

#include <cstdint>
#include <sys/mman.h>

namespace curfew::process {

// One more than the highest pid that Linux can be set up to use.
inline constexpr pid_t kPidLimit = 1 << 22;

// Zeroed memory that costs nothing until it is touched.
template <class T> class Pages {
public:
  Pages() = default;
  Pages(const Pages &) = delete;
  Pages &operator=(const Pages &) = delete;
  ~Pages() {
    if (count_ != 0) {
      kernel::sys(SYS_munmap, items_, count_ * sizeof(T));
    }
  }

  size_t size() const { return count_; }
  T &operator[](size_t index) const { return items_[index]; }

  bool grow_to(size_t count) {
    if (count <= count_ && items_ != nullptr) {
      return true;
    }
    const size_t bytes = count * sizeof(T);
    const long address =
        count_ == 0 ? kernel::sys(SYS_mmap, nullptr, bytes, PROT_READ | PROT_WRITE,
                                  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
                    : kernel::sys(SYS_mremap, items_, count_ * sizeof(T), bytes, MREMAP_MAYMOVE);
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
  // Until this has succeeded, the set stays empty.
  bool reserve() { return bits_.grow_to(kPidLimit / 8); }

  bool contains(pid_t pid) const { return covers(pid) && (byte(pid) & bit(pid)) != 0; }

  // These return whether the set changed.
  bool insert(pid_t pid) { return covers(pid) && !contains(pid) && flip(pid); }
  bool erase(pid_t pid) { return contains(pid) && flip(pid); }

private:
  bool covers(pid_t pid) const { return static_cast<size_t>(pid) / 8 < bits_.size(); }
  uint8_t &byte(pid_t pid) const { return bits_[static_cast<size_t>(pid) / 8]; }
  static uint8_t bit(pid_t pid) { return static_cast<uint8_t>(1U << (pid % 8)); }
  bool flip(pid_t pid) {
    byte(pid) ^= bit(pid);
    return true;
  }

  Pages<uint8_t> bits_;
};

class PidList {
public:
  size_t size() const { return size_; }
  pid_t operator[](size_t index) const { return pids_[index]; }

  bool push_back(pid_t pid) {
    constexpr size_t kFirstSize = 16384;
    if (size_ == pids_.size() && !pids_.grow_to(size_ == 0 ? kFirstSize : 2 * size_)) {
      return false;
    }
    pids_[size_++] = pid;
    return true;
  }

private:
  Pages<pid_t> pids_;
  size_t size_ = 0;
};

} // namespace curfew::process
