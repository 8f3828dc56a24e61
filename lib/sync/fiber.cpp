#include "sync/fiber.h"

#include "core/scope.h"
#include "sync/suspension.h"
#include "timer/api.h"
#include "timer/timer.h"

namespace curfew::sync {

// Never unmapped, as stacks and parkers must not be. A waker can't call `resume` itself, since it
// may hold the graph lock or be a signal handler; it posts an errand to the fiber's loop.
struct Fiber : core::FiberStack, timer::Errand {
  enum Flag : uint32_t { kPosted = 1, kFreed = 2 };

  curfew_fiber_opts options;
  timer::Loop *loop;
  int64_t timer;
  uint32_t index;
  bool yielding;
  kernel::Atomic<uint32_t> flags;
  kernel::Atomic<uint32_t> next_free;
};

namespace {

constinit core::SlotTable<Fiber> fibers;

void run_resume(timer::Errand &errand) {
  auto &fiber = static_cast<Fiber &>(errand);
  const curfew_fiber_opts options = fiber.options;
  if ((fiber.flags.fetch_and(~uint32_t{Fiber::kPosted}) & Fiber::kFreed) != 0) {
    fibers.release(fiber.index);
  } else {
    options.resume(options.arg);
  }
}

void post_resume(core::Parker &parker) {
  auto &fiber = static_cast<Fiber &>(parker);
  uint32_t idle = 0;
  if (fiber.flags.compare_exchange_strong(idle, Fiber::kPosted)) {
    fiber.loop->post(fiber);
  }
}

void stop_timer(Fiber &fiber) {
  if (fiber.timer > 0) {
    timer::stop(core::Handle::from(std::exchange(fiber.timer, 0)));
  }
}

int suspend_fiber(core::FiberStack &stack, time::Deadline until) {
  auto &fiber = static_cast<Fiber &>(stack);
  stop_timer(fiber);
  // The library's thread may have gone in a fork, or ended just before this fiber was made.
  if (auto own = fiber.options.loop == nullptr ? timer::Loop::own() : fiber.loop; !own) {
    return own.error();
  }
  if (until != time::kNever) {
    const auto wake = [](void *parker) { static_cast<core::Parker *>(parker)->wake(); };
    fiber.timer =
        timer::start_internal(*fiber.loop, until, wake, static_cast<core::Parker *>(&fiber));
    if (fiber.timer < 0) {
      return static_cast<int>(fiber.timer);
    }
  }
  if (!fiber.begin_yield()) {
    return 0;
  }
  if (fiber.options.yield == nullptr) {
    return -EINPROGRESS;
  }
  fiber.yielding = true;
  fiber.options.yield(fiber.options.arg);
  fiber.yielding = false;
  stop_timer(fiber);
  return 0;
}

} // namespace

kernel::Result<Fiber *> new_fiber(const curfew_fiber_opts &options) {
  auto loop = options.resume != nullptr ? timer::loop_from(options.loop) : nullptr;
  if (!loop) {
    return kernel::Error{loop.error()};
  }
  const auto [fiber, index] = fibers.acquire();
  if (fiber == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  fiber->init(*fiber);
  core::list_stack(*fiber, 0);
  fiber->reset();
  fiber->set_resumer(post_resume);
  fiber->fiber = fiber;
  fiber->suspend = options.resume != nullptr ? suspend_fiber : nullptr;
  fiber->can_yield = options.yield != nullptr;
  fiber->run = run_resume;
  fiber->options = options;
  fiber->loop = *loop;
  fiber->index = index;
  fiber->flags.store(0);
  if (fiber->loop != nullptr) {
    fiber->loop->retain();
  }
  return fiber;
}

int switch_to(Fiber *fiber) {
  auto thread = core::this_thread();
  if (!thread) {
    return thread.error();
  }
  return core::switch_stack(fiber != nullptr ? *fiber : (*thread)->stack) ? 0 : -EBUSY;
}

int free_fiber(Fiber &fiber) {
  auto previous = this_stack();
  if (!previous) {
    return previous.error();
  }
  if (*previous == &fiber || !core::switch_stack(fiber)) {
    return -EBUSY;
  }
  const bool yielding = fiber.yielding;
  if (!yielding) {
    fiber.reset();
    core::dismantle(fiber);
  }
  core::switch_stack(**previous);
  if (yielding) {
    return -EBUSY;
  }
  stop_timer(fiber);
  timer::Loop *loop = fiber.loop;
  if ((fiber.flags.fetch_or(Fiber::kFreed) & Fiber::kPosted) == 0) {
    fibers.release(fiber.index);
  }
  if (loop != nullptr) {
    loop->release();
  }
  return 0;
}

} // namespace curfew::sync
