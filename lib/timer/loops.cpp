// Making, freeing and forking loops.
#include "core/thread.h"
#include "kernel/fork.h"
#include "kernel/timerfd.h"
#include "timer/free_slots.h"
#include "timer/loop.h"

#include <pthread.h>

namespace curfew::timer {

constinit kernel::Atomic<Loop *> running_own_loop{nullptr};

// Every loop there has been, by id. The library's own is number 0.
struct Loops {
  static constexpr size_t kMost = size_t{1} << 16;

  static constinit inline kernel::Lock lock; // taken before a loop's
  static constinit inline Loop *all[kMost]{};
  static constinit inline size_t count = 1;
  static constinit inline Loop *unused = nullptr;

  static Loop *make(size_t id) {
    all[id] = kernel::make_box<Loop>().release();
    if (all[id] != nullptr) {
      all[id]->id_ = static_cast<uint16_t>(id);
    }
    return all[id];
  }

  template <class Visit> static void for_each(Visit visit) {
    for (Loop *loop : std::span(all, count)) {
      if (loop != nullptr) {
        visit(*loop);
      }
    }
  }

  static void lock_all() {
    lock.lock();
    for_each([](Loop &loop) { loop.lock.lock(); });
  }

  static void unlock_all() {
    for_each([](Loop &loop) { loop.lock.unlock(); });
    lock.unlock();
  }

  // The parent's slots are left untouched, so that a fork doesn't copy their pages.
  static void in_child() {
    running_own_loop.store(nullptr);
    for_each([](Loop &loop) { loop.after_fork_in_child(); });
    unlock_all();
  }
};

namespace {

[[gnu::constructor(kernel::kForkLoops)]] void register_fork_handlers() {
  pthread_atfork(Loops::lock_all, Loops::unlock_all, Loops::in_child);
}

} // namespace

Loop &Loop::at(uint16_t id) { return *Loops::all[id]; }

void Loop::for_each_open(void (*visit)(Loop &, void *), void *context) {
  const kernel::Guard all_guard(Loops::lock);
  Loops::for_each([&](Loop &loop) {
    const kernel::Guard guard(loop.lock);
    if (loop.open_) {
      visit(loop, context);
    }
  });
}

kernel::Result<Loop *> Loop::own() {
  if (Loop *running = running_own_loop.load()) {
    return running;
  }
  // The new thread couldn't report a back end that is refused.
  if (auto thread = core::this_thread(); !thread) {
    return kernel::Error{thread.error()};
  }
  const kernel::Guard guard(Loops::lock);
  Loop *loop = Loops::all[0] != nullptr ? Loops::all[0] : Loops::make(0);
  if (loop == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  const kernel::Guard loop_guard(loop->lock);
  loop->open_ = true;
  if (const int error = loop->ensure_served()) {
    return kernel::Error{error};
  }
  running_own_loop.store(loop);
  return loop;
}

kernel::Result<Loop *> Loop::create() {
  auto fd = kernel::open_timerfd();
  if (!fd) {
    return kernel::Error{fd.error()};
  }
  const kernel::Guard guard(Loops::lock);
  Loop *loop = Loops::unused;
  if (loop != nullptr) {
    Loops::unused = loop->next_unused_;
  } else if (Loops::count < Loops::kMost && Loops::make(Loops::count) != nullptr) {
    loop = Loops::all[Loops::count++];
  } else {
    return kernel::Error{-ENOMEM};
  }
  const kernel::Guard loop_guard(loop->lock);
  loop->fd_inherited_.store(false);
  loop->fd_.store(fd->release());
  loop->driven_for_ = time::kNever;
  loop->dispatcher_ = pthread_self();
  loop->open_ = true;
  return loop;
}

int Loop::destroy() {
  const kernel::Guard all_guard(Loops::lock);
  const kernel::Guard guard(lock);
  if (!open_) {
    return -EINVAL;
  }
  if (dispatching_ || users_.load() != 0) {
    return -EBUSY;
  }
  dispatching_ = true;
  run_errands(); // only those of freed fibers are left
  dispatching_ = false;
  int dropped = 0;
  wheel_.for_each([&](Entry entry) {
    Slot &slot = slots.at(entry);
    const State state = slot.lock();
    if (state.phase() == State::kSpare) {
      slot.unlock(state.in(State::kUnfiled));
      return;
    }
    ++dropped;
    slot.drop_options(state);
    free_slot(entry, state);
  });
  wheel_.clear();
  open_ = false;
  const kernel::UniqueFd closer(fd());
  fd_.store(-1);
  next_unused_ = std::exchange(Loops::unused, this);
  return dropped;
}

void Loop::after_fork_in_child() {
  wheel_.clear();
  callback_returned_.forget_sleepers();
  driven_for_ = time::kNever;
  dispatching_ = false;
  if (is_own()) {
    errands_.store(nullptr);
    served_ = core::current.thread != nullptr && sleeper_.load() == &core::current.thread->parker;
    if (!served_) {
      sleeper_.store(nullptr);
      called_.store(false);
      answering_.store(false);
    }
  } else if (open_ && !kernel::renew_timerfd(fd())) {
    fd_.store(-1);
  } else if (open_) {
    fd_inherited_.store(true);
    drive_for(time::kNever);
  }
}

} // namespace curfew::timer
