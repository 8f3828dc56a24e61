#include "kernel/ring.h"

#include "kernel/atomic.h"
#include "kernel/backend.h"
#include "kernel/fd.h"

#include <algorithm>
#include <liburing.h>
#include <sys/resource.h>
#include <unistd.h>

namespace curfew::kernel {
namespace {

constexpr uint64_t kRemovalTag = 0;
constexpr unsigned kEntries = 2;
constexpr int kMostRings = 64;

Atomic<int> open_rings{0};
// A refusal that won't change while the process lives, so that it isn't asked for again.
Atomic<int> lasting_refusal{0};

// Each ring's two pages count against RLIMIT_MEMLOCK for all of the user's processes together, and
// no call tells how much of that is left. So unless told to, a process takes only a small part.
int ring_allowance() {
  constexpr rlim_t kShare = 128;
  rlimit locked{};
  if (backend_choice() == BackendChoice::kUring || getrlimit(RLIMIT_MEMLOCK, &locked) != 0) {
    return kMostRings;
  }
  const rlim_t each = 2 * static_cast<rlim_t>(getpagesize());
  return static_cast<int>(std::min<rlim_t>(locked.rlim_cur / kShare / each, kMostRings));
}

int set_up(io_uring &ring) {
  constexpr unsigned kFlags =
      IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_TASKRUN_FLAG;
  if (const int error = io_uring_queue_init(kEntries, &ring, kFlags)) {
    return error;
  }
  if (const int registered = io_uring_register_ring_fd(&ring); registered < 0) {
    io_uring_queue_exit(&ring);
    return registered;
  }
  const UniqueFd closer(std::exchange(ring.ring_fd, -1));
  return 0;
}

// Entries are submitted at once, so there is always a free one.
template <class Prepare> void queue(io_uring &ring, uint64_t tag, Prepare prepare_entry) {
  if (io_uring_sqe *entry = io_uring_get_sqe(&ring)) {
    prepare_entry(entry);
    io_uring_sqe_set_data64(entry, tag);
  }
}

} // namespace

Result<Box<Ring>> Ring::open() {
  if (const int refusal = lasting_refusal.load()) {
    return Error{refusal};
  }
  Box<Ring> ring = make_box<Ring>();
  Box<io_uring> raw = make_box<io_uring>();
  if (!ring || !raw) {
    return Error{-ENOMEM};
  }
  const int error = open_rings.fetch_add(1) < ring_allowance() ? set_up(*raw) : kRingCapReached;
  if (error != 0) {
    open_rings.fetch_sub(1);
    if (error == -EPERM || error == -EACCES || error == -ENOSYS || error == -EINVAL) {
      lasting_refusal.store(error);
    }
    return Error{error};
  }
  ring->pending_word_ = raw->sq.kflags;
  ring->ring_ = std::move(raw);
  return ring;
}

Ring::~Ring() {
  if (ring_) {
    io_uring_queue_exit(ring_.get());
    open_rings.fetch_sub(1);
  }
}

void Ring::read_completions() {
  unsigned head = 0;
  unsigned seen = 0;
  io_uring_cqe *completion = nullptr;
  io_uring_for_each_cqe(ring_.get(), head, completion) {
    if (completion->user_data == timeout_) {
      timeout_ = 0;
    }
    ++seen;
  }
  io_uring_cq_advance(ring_.get(), seen);
}

void Ring::submit() {
  while (error_ == 0) {
    const int result = io_uring_submit_and_get_events(ring_.get());
    read_completions();
    if (result == -EINTR) {
      continue;
    }
    error_ = std::min(result, 0);
    if (error_ == 0 && io_uring_sq_ready(ring_.get()) == 0) {
      return;
    }
  }
  timeout_ = 0;
}

void Ring::collect() {
  // The kernel queues work and then raises the flag. If this thread runs the work in between, the
  // flag stays up with nothing behind it, and the kernel lowers it only when it finds work.
  __atomic_fetch_and(ring_->sq.kflags, ~IORING_SQ_TASKRUN, __ATOMIC_SEQ_CST);
  submit();
}

void Ring::set_timeout(timespec delay) {
  if (timeout_ != 0) {
    queue(*ring_, kRemovalTag,
          [&](io_uring_sqe *entry) { io_uring_prep_timeout_remove(entry, timeout_, 0); });
  }
  // Relative, because absolute ring timeouts ignore the process's time namespace.
  __kernel_timespec relative{.tv_sec = delay.tv_sec, .tv_nsec = delay.tv_nsec};
  timeout_ = ++timeouts_made_;
  queue(*ring_, timeout_,
        [&](io_uring_sqe *entry) { io_uring_prep_timeout(entry, &relative, 0, 0); });
  submit();
}

} // namespace curfew::kernel
