#include "kernel/ring.h"

#include "kernel/atomic.h"
#include "kernel/fd.h"
#include "kernel/syscall.h"

#include <algorithm>
#include <fcntl.h>
#include <liburing.h>

namespace curfew::kernel {
namespace {

constexpr uint64_t kIgnoredTag = 0;
constexpr uint64_t kOperationTag = 1;
constexpr uint64_t kFirstTimeoutTag = 2;
constexpr unsigned kEntries = 4;
constexpr auto kCurrentPosition = static_cast<uint64_t>(-1);

Atomic<int> open_rings{0};
// A refusal that won't change while the process lives, so that it isn't asked for again.
Atomic<int> lasting_refusal{0};

int set_up(io_uring &ring, int bell) {
  constexpr unsigned kFlags =
      IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_TASKRUN_FLAG;
  if (const int error = io_uring_queue_init(kEntries, &ring, kFlags)) {
    return error;
  }
  Result<UniqueFd> fd = adopt_internal(ring.ring_fd);
  ring.ring_fd = fd->release();
  ring.enter_ring_fd = ring.ring_fd;
  const int error = fd ? io_uring_register_eventfd(&ring, bell) : fd.error();
  if (error != 0) {
    io_uring_queue_exit(&ring);
  }
  return error;
}

void prepare(io_uring_sqe *entry, const RingOperation &operation) {
  const iovec *buffers = operation.buffers.data();
  const auto count = static_cast<unsigned>(operation.buffers.size());
  switch (operation.kind) {
  case RingOperation::Kind::kReadv:
    io_uring_prep_readv(entry, operation.fd, buffers, count, kCurrentPosition);
    break;
  case RingOperation::Kind::kWritev:
    io_uring_prep_writev(entry, operation.fd, buffers, count, kCurrentPosition);
    break;
  case RingOperation::Kind::kAccept:
    io_uring_prep_accept(entry, operation.fd, operation.peer, operation.peer_length,
                         operation.flags);
    break;
  case RingOperation::Kind::kConnect:
    io_uring_prep_connect(entry, operation.fd, operation.address, operation.address_length);
    break;
  }
}

// Every user of the ring submits at once, so there is always a free entry.
template <class Prepare> void queue(io_uring &ring, uint64_t tag, Prepare prepare_entry) {
  if (io_uring_sqe *entry = io_uring_get_sqe(&ring)) {
    prepare_entry(entry);
    io_uring_sqe_set_data64(entry, tag);
  }
}

} // namespace

Result<Box<Ring>> Ring::open(int bell) {
  if (const int refusal = lasting_refusal.load()) {
    return Error{refusal};
  }
  Box<Ring> ring = make_box<Ring>();
  Box<io_uring> raw = make_box<io_uring>();
  if (!ring || !raw) {
    return Error{-ENOMEM};
  }
  const int error = open_rings.fetch_add(1) < kMaxRings ? set_up(*raw, bell) : kRingCapReached;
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

void Ring::forget_fd() {
  ring_->ring_fd = -1;
  ring_->enter_ring_fd = -1;
}

void Ring::read_completions() {
  unsigned head = 0;
  unsigned seen = 0;
  io_uring_cqe *completion = nullptr;
  io_uring_for_each_cqe(ring_.get(), head, completion) {
    if (completion->user_data == kOperationTag) {
      result_ = completion->res;
    } else if (completion->user_data == timeout_) {
      timeout_ = 0;
    }
    ++seen;
  }
  io_uring_cq_advance(ring_.get(), seen);
}

bool Ring::submit() {
  while (error_ == 0) {
    const int result = io_uring_submit_and_get_events(ring_.get());
    read_completions();
    if (result == -EINTR) {
      continue;
    }
    error_ = std::min(result, 0);
    if (error_ == 0 && io_uring_sq_ready(ring_.get()) == 0) {
      return true;
    }
  }
  timeout_ = 0;
  return false;
}

void Ring::collect() {
  // The kernel queues work and then raises the flag. If this thread runs the work in between, the
  // flag stays up with nothing behind it, and the kernel lowers it only when it finds work.
  __atomic_fetch_and(ring_->sq.kflags, ~IORING_SQ_TASKRUN, __ATOMIC_SEQ_CST);
  submit();
}

bool Ring::set_timeout(timespec delay) {
  if (timeout_ != 0) {
    queue(*ring_, kIgnoredTag,
          [&](io_uring_sqe *entry) { io_uring_prep_timeout_remove(entry, timeout_, 0); });
  }
  // Relative, because absolute ring timeouts ignore the process's time namespace.
  __kernel_timespec relative{.tv_sec = delay.tv_sec, .tv_nsec = delay.tv_nsec};
  timeout_ = kFirstTimeoutTag + timeouts_made_++;
  queue(*ring_, timeout_,
        [&](io_uring_sqe *entry) { io_uring_prep_timeout(entry, &relative, 0, 0); });
  return submit();
}

bool Ring::start(const RingOperation &operation) {
  result_.reset();
  queue(*ring_, kOperationTag, [&](io_uring_sqe *entry) { prepare(entry, operation); });
  return submit();
}

int Ring::cancel() {
  if (!result_) {
    queue(*ring_, kIgnoredTag,
          [](io_uring_sqe *entry) { io_uring_prep_cancel64(entry, kOperationTag, 0); });
    submit();
  }
  // The kernel may be writing to the caller's buffer, so there is no walking away.
  while (!result_) {
    const int waited = io_uring_submit_and_wait(ring_.get(), 1);
    read_completions();
    const bool passing = waited >= 0 || waited == -EINTR || waited == -EAGAIN || waited == -EBUSY ||
                         waited == -ENOMEM;
    if (!passing && std::exchange(error_, waited) == waited) {
      return result_.value_or(waited); // refused twice alike: there is no way left to hear of it
    }
  }
  return *result_;
}

} // namespace curfew::kernel
