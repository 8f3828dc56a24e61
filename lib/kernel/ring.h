// An io_uring that holds one timeout, for the thread that made it.
//
// When the timeout goes off the kernel sets a word in shared memory, but never interrupts the
// thread. The ring has no fd: the kernel knows it by a number that only its thread can use. Closing
// a ring does interrupt its thread's system calls a little later, so keep it until the thread ends.
#pragma once

#include "kernel/memory.h"
#include "kernel/result.h"

#include <cerrno>
#include <cstdint>
#include <ctime>

struct io_uring;

namespace curfew::kernel {

// What Ring::open gives when the process has its share of rings; the kernel never does.
inline constexpr int kRingCapReached = -EUSERS;

class Ring {
public:
  Ring() = default;
  Ring(const Ring &) = delete;
  Ring &operator=(const Ring &) = delete;
  ~Ring();

  static Result<Box<Ring>> open();

  // Non-zero while collect() may have work to do.
  const uint32_t *pending_word() const { return pending_word_; }
  bool pending() const { return __atomic_load_n(pending_word_, __ATOMIC_RELAXED) != 0; }
  void collect();

  // Not 0 once the kernel has refused a submission. The ring is of no further use then.
  int error() const { return error_; }

  // Replaces the timeout, unless the ring is broken.
  void set_timeout(timespec delay);
  bool timeout_armed() const { return timeout_ != 0; }

private:
  void submit();
  void read_completions();

  Box<io_uring> ring_;
  const uint32_t *pending_word_ = nullptr;
  uint64_t timeout_ = 0; // the tag of the armed timeout
  uint64_t timeouts_made_ = 0;
  int error_ = 0;
};

} // namespace curfew::kernel
