// An io_uring that holds one timeout and at most one I/O operation, for the thread that made it.
//
// Completions are deferred: when one is ready the kernel sets a word in shared memory and rings an
// eventfd, but never interrupts the thread. Closing a ring does interrupt its thread's system
// calls a little later, so keep it until the thread ends.
#pragma once

#include "kernel/memory.h"
#include "kernel/result.h"

#include <cerrno>
#include <cstdint>
#include <ctime>
#include <optional>
#include <sys/socket.h>
#include <sys/uio.h>

struct io_uring;

namespace curfew::kernel {

// Rings count against the whole user's RLIMIT_MEMLOCK, so a process takes only a few.
inline constexpr int kMaxRings = 64;

// What Ring::open gives past kMaxRings; the kernel never does.
inline constexpr int kRingCapReached = -EUSERS;

struct RingOperation {
  enum class Kind { kReadv, kWritev, kAccept, kConnect } kind;
  int fd;
  std::span<const iovec> buffers{};
  sockaddr *peer = nullptr;
  socklen_t *peer_length = nullptr;
  int flags = 0;
  const sockaddr *address = nullptr;
  socklen_t address_length = 0;
};

class Ring {
public:
  Ring() = default;
  Ring(const Ring &) = delete;
  Ring &operator=(const Ring &) = delete;
  ~Ring();

  // `bell` is the eventfd to ring.
  static Result<Box<Ring>> open(int bell);

  // Non-zero while collect() may have work to do. The bell rings only when this leaves zero.
  const uint32_t *pending_word() const { return pending_word_; }
  bool pending() const { return __atomic_load_n(pending_word_, __ATOMIC_RELAXED) != 0; }
  void collect();

  // Not 0 once the kernel has refused a submission. The ring is of no further use then.
  int error() const { return error_; }

  // For an fd that the host has closed: the ring won't use or close that number again.
  void forget_fd();

  // Replaces the timeout. Returns false if the ring is broken.
  bool set_timeout(timespec delay);
  bool timeout_armed() const { return timeout_ != 0; }

  // Starts the operation. Returns false if the ring is broken.
  bool start(const RingOperation &operation);
  // Its result, once collect() has seen it.
  std::optional<int> result() const { return result_; }
  // Asks the kernel to give it up and waits for the answer, which may be that it succeeded.
  int cancel();

private:
  bool submit();
  void read_completions();

  Box<io_uring> ring_;
  const uint32_t *pending_word_ = nullptr;
  uint64_t timeout_ = 0; // the tag of the armed timeout
  uint64_t timeouts_made_ = 0;
  std::optional<int> result_;
  int error_ = 0;
};

} // namespace curfew::kernel
