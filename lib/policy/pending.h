// An outcome that may be yet to come. Policies are coroutines that return one, so that the same
// code serves a thread, on which it never suspends, and a strand, which suspends wherever a thread
// would block or call the function.
//
// Only a strand's step resumes them, perhaps on another thread. So a coroutine takes its Context by
// value, and touches thread-local state only through calls.
#pragma once

#include "core/wait.h"
#include "policy/outcome.h"

#include <coroutine>
#include <optional>

namespace curfew::policy {

// Room on a thread's stack for the frames of one call, which end in the reverse of their order.
class Frames {
public:
  // From the heap if `frames` is null or full. Null if that fails too.
  static void *allocate(Frames *frames, size_t size) {
    const size_t whole =
        sizeof(Header) + (size + sizeof(Header) - 1) / sizeof(Header) * sizeof(Header);
    const bool fits = frames != nullptr && whole <= sizeof frames->room_ - frames->used_;
    void *memory = fits ? frames->room_ + frames->used_ : std::malloc(whole);
    if (memory == nullptr) {
      return nullptr;
    }
    if (fits) {
      frames->used_ += whole;
    }
    return ::new (memory) Header{fits ? frames : nullptr, whole} + 1;
  }

  static void free(void *frame) {
    Header *header = static_cast<Header *>(frame) - 1;
    if (header->owner != nullptr) {
      header->owner->used_ -= header->size;
    } else {
      std::free(header);
    }
  }

private:
  struct alignas(std::max_align_t) Header {
    Frames *owner;
    size_t size;
  };

  size_t used_ = 0;
  alignas(Header) char room_[6144];
};

class [[nodiscard]] Pending {
public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct promise_type {
    std::optional<Outcome> outcome;
    Handle awaiter{}; // the coroutine that has suspended for this one's sake

    // Inlined, or GCC takes the template for no match of the operator delete.
    template <class... Parameters>
    [[gnu::always_inline]] static void *operator new(size_t size,
                                                     const Parameters &...given) noexcept {
      Frames *frames = nullptr;
      (find_frames(given, frames), ...);
      return Frames::allocate(frames, size);
    }
    static void operator delete(void *frame) { Frames::free(frame); }

    static Pending get_return_object_on_allocation_failure() { return failure(-ENOMEM, kNoMemory); }
    Pending get_return_object() { return Pending(Handle::from_promise(*this)); }
    std::suspend_never initial_suspend() const { return {}; }
    std::suspend_always final_suspend() const noexcept { return {}; }
    void return_value(Outcome &&made) { outcome.emplace(std::move(made)); }
    void unhandled_exception() const {}
  };

  Pending(Outcome &&ready) : ready_(std::move(ready)) {}
  Pending(Pending &&other) noexcept
      : handle_(std::exchange(other.handle_, {})), ready_(std::move(other.ready_)) {}
  ~Pending() {
    if (handle_) {
      handle_.destroy();
    }
  }

  bool done() const { return !handle_ || handle_.done(); }
  // These are for one that is done, as all are that have no strand.
  Outcome &outcome() { return *(handle_ ? handle_.promise().outcome : ready_); }
  Outcome take() { return std::move(outcome()); }

  bool await_ready() const { return done(); }
  void await_suspend(Handle awaiter) const { handle_.promise().awaiter = awaiter; }
  Outcome await_resume() { return take(); }

private:
  explicit Pending(Handle handle) : handle_(handle) {}

  static void find_frames(const Context &context, Frames *&frames) { frames = context.frames; }
  template <class Other> static void find_frames(const Other & /*other*/, Frames *& /*frames*/) {}

  Handle handle_{};
  std::optional<Outcome> ready_;
};

// `co_await Waiting(context, how)` is core::wait(how), for a thread or a strand.
class Waiting {
public:
  Waiting(const Context &context, const core::Wait &how) : strand_(context.strand), how_(how) {}

  // Returns whether the wait is over. A strand asks again each time that it is scheduled.
  bool await_ready();
  void await_suspend(Pending::Handle waiter);
  int await_resume() const { return result_; }

private:
  curfew_strand *strand_;
  const core::Wait &how_;
  int result_ = 0;
};

} // namespace curfew::policy
