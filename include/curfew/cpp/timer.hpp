// Timers, and loops to run them in. <curfew/timer.h> has the rules.
#ifndef CURFEW_CPP_TIMER_HPP
#define CURFEW_CPP_TIMER_HPP

#include <curfew/cpp/callback.hpp>
#include <curfew/timer.h>

#include <memory>
#include <utility>

namespace curfew {
inline namespace v1 {

// Timers that an event loop of yours drives: call dispatch() when fd() is readable.
class loop {
public:
  loop() { detail::require(curfew_loop_new(&handle_), "loop"); }
  loop(const loop &) = delete;
  loop &operator=(const loop &) = delete;
  ~loop() { curfew_loop_free(handle_); }

  int fd() const noexcept { return curfew_loop_fd(handle_); }
  // Returns how many callbacks ran.
  int dispatch() { return detail::require(curfew_loop_dispatch(handle_), "dispatch"); }
  curfew_loop *native_handle() const noexcept { return handle_; }

private:
  curfew_loop *handle_ = nullptr;
};

struct timer_options {
  const char *name = nullptr;
  interval period{}; // fires again at every multiple of this
  interval slack{};
  curfew::loop *loop = nullptr; // the library's own thread by default
};

// Calls fn(), which must not block. The destructor stops the timer and waits for a running call, so
// the function may use whatever outlives this object. It may also destroy its own timer.
class timer {
public:
  timer() noexcept = default;
  template <class Fn>
  [[nodiscard]] timer(limit when, Fn fn, const timer_options &options = {})
      : loop_(options.loop != nullptr ? options.loop->native_handle() : nullptr) {
    auto raw = detail::sized<curfew_timer_opts>();
    raw.name = options.name;
    raw.period = options.period.ns();
    raw.slack = options.slack.ns();
    auto held = std::make_unique<detail::callback_of<Fn>>(std::move(fn));
    void *const arg = held.get();
    callback_ = std::move(held);
    handle_ =
        detail::require(curfew_timer_start_with(loop_, when.at(), fire<Fn>, arg, &raw), "timer");
  }
  timer(timer &&other) noexcept { swap(other); }
  timer &operator=(timer &&other) noexcept {
    timer(std::move(other)).swap(*this);
    return *this;
  }
  ~timer() {
    if (!callback_) {
      return;
    }
    if (curfew_timer_current() == handle_) {
      curfew_timer_stop(handle_);
      callback_.release()->orphaned = true;
    } else if (curfew_timer_stop_wait(handle_) == -EDEADLK) {
      // One callback can't wait for another loop's. That loop frees it, in its next turn.
      curfew_timer_start(loop_, curfew_now(), detail::destroy<detail::callback>,
                         callback_.release());
    }
  }

  // No further call begins. True if one was still to come, and none is running.
  bool stop() noexcept { return curfew_timer_stop(handle_) == 0; }
  // Changes when it next fires. False if it is too late.
  bool move_to(limit when) noexcept { return curfew_timer_move(handle_, when.at()) == 0; }
  // The ticks that a periodic timer has skipped. Throws std::system_error once it has stopped.
  std::int64_t missed() const { return detail::require(curfew_timer_missed(handle_), "missed"); }
  curfew_timer native_handle() const noexcept { return handle_; }

  void swap(timer &other) noexcept {
    std::swap(loop_, other.loop_);
    std::swap(callback_, other.callback_);
    std::swap(handle_, other.handle_);
  }

private:
  template <class Fn> static void fire(void *arg) noexcept {
    auto *held = static_cast<detail::callback_of<Fn> *>(arg);
    detail::contain("timer callback", held->fn);
    if (held->orphaned) {
      delete held;
    }
  }

  curfew_loop *loop_ = nullptr;
  std::unique_ptr<detail::callback> callback_;
  curfew_timer handle_ = 0;
};

} // namespace v1
} // namespace curfew

#endif
