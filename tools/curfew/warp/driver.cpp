#include "driver.h"

#include "ending.h"

#include <utility>

namespace curfew::warp {
namespace {

// Only timed waits ring the doorbell, so a thread that blocks in any other way is found by polling.
constexpr Duration kShortestNap = 20 * kMicrosecond;
constexpr Duration kLongestNap = 2 * kMillisecond;
constexpr Duration kLongestRest = 20 * kMillisecond; // after a long look
constexpr Duration kIdleNap = kSecond;
// A busy program would otherwise pay for a ring in each of its waits.
constexpr int kMissesWhileListening = 6;

// What is left of an advance's patience once a thread has outlasted it.
constexpr Duration kWornPatience = 20 * kMillisecond;

} // namespace

Driver::Driver(Region &region, Recorder &recorder, const Options &options)
    : region_(region), recorder_(recorder), options_(options), tree_(region),
      waiters_(region, tree_), watch_(region, tree_, waiters_, recorder, options.settle),
      log_(region.clock, options.verbose), end_(later(region.clock.now(), options.max)) {}

Duration Driver::turn() {
  const int64_t began = real_now();
  if (began >= next_eviction_) {
    waiters_.evict_the_dead();
    next_eviction_ = began + kIdleNap;
  }
  make_wall_steps();
  accept_request();
  const bool may_move = advance_ || !(is_held() || options_.no_jump);
  region_.listening = may_move;
  Duration nap = kIdleNap;
  if (may_move) {
    nap = advance_ || waiters_.has_any() ? move_if_idle(began) : rest();
  }
  if (!is_held()) {
    const Instant next = std::min(waiters_.kick_outdated(), end_);
    nap = std::clamp<Duration>(next - region_.clock.now(), 0, nap);
  }
  return nap;
}

// Rung for a wait that is already over, it lets a moment pass before listening again.
Duration Driver::rest() {
  had_nothing_ = !had_nothing_;
  if (!had_nothing_) {
    region_.listening = false;
  }
  return had_nothing_ ? kIdleNap : kLongestNap / 4;
}

Duration Driver::move_if_idle(int64_t began) {
  had_nothing_ = false;
  const Look found = watch_.look();
  // A thread that has just asked for something looks as idle as any other.
  if (make_wall_steps() || region_.refusal.is_written ||
      (!advance_ && region_.request.asked != region_.request.answered)) {
    return 0;
  }
  if (advance_) {
    if (found.tree != Look::kBusy) {
      advance_->last_progress = real_now();
    }
    if (found.tree == Look::kIdle) {
      step(*advance_, found.next);
    } else if (has_run_out_of_patience(*advance_)) {
      step(*advance_, watch_.next_waiter());
    }
  } else if (found.tree == Look::kIdle && found.next) {
    wake(*found.next);
  }
  return has_reached_max() ? 0 : back_off(began);
}

void Driver::wake(const Waiter &waiter) {
  if (waiter.deadline >= end_) {
    recorder_.move_to(end_);
    return;
  }
  log_.jumped(recorder_.move_to(waiter.deadline), &waiter);
  misses_ = 0;
  region_.listening = true;
  waiters_.rouse(waiter);
}

// Returns whether it was asked for any.
bool Driver::make_wall_steps() {
  bool was_asked = false;
  for (WallStep &step : region_.wall_steps) {
    if (const uint32_t ticket = step.asked; ticket != step.answered) {
      was_asked = true;
      step.was_in_range = recorder_.step_wall(step.time, step.is_relative);
      if (step.was_in_range) {
        log_.stepped();
        waiters_.kick_those_on_wall_clock();
      }
      step.answered = ticket;
      wake_all(step.answered);
      misses_ = 0;
    }
  }
  return was_asked;
}

Duration Driver::back_off(int64_t began) {
  const Duration nap = std::min(kShortestNap << misses_ / 2, kLongestNap);
  if (misses_ >= kMissesWhileListening) {
    region_.listening = false;
  }
  if (nap < kLongestNap) {
    ++misses_;
    return nap;
  }
  // Looking at a large tree again and again must not take a whole processor from it.
  return std::clamp(2 * (real_now() - began), nap, kLongestRest);
}

void Driver::accept_request() {
  Request &request = region_.request;
  const uint32_t ticket = request.asked;
  if (advance_ || ticket == request.answered) {
    return;
  }
  request.busy_thread = 0;
  misses_ = 0;
  advance_ = {ticket, std::nullopt, request.patience, real_now()};
  if (const Duration amount = request.amount; amount >= 0) {
    advance_->target = later(region_.clock.now(), amount);
    if (advance_->target == kNever) {
      answer(Request::Answer::kTooFar);
    }
  }
}

bool Driver::has_run_out_of_patience(Advance &advance) {
  if (real_now() - advance.last_progress <= advance.patience) {
    return false;
  }
  advance.patience = std::min(advance.patience, kWornPatience);
  const std::optional<ThreadId> busy = tree_.busy();
  if (Request &request = region_.request; busy && request.busy_thread == 0) {
    request.busy_name = status_of(*busy).name;
    request.busy_thread = busy->thread;
  }
  return true;
}

void Driver::step(Advance &advance, const std::optional<Waiter> &next) {
  advance.last_progress = real_now();
  if (!advance.target && next) {
    advance.target = next->deadline;
  }
  if (!advance.target) {
    answer(Request::Answer::kNoDeadline);
  } else if (next && next->deadline <= *advance.target) {
    wake(*next);
  } else {
    log_.jumped(recorder_.move_to(std::min(*advance.target, end_)), nullptr);
    answer(Request::Answer::kDone);
  }
}

void Driver::answer(Request::Answer answer) {
  if (advance_) {
    region_.request.answer = answer;
    region_.request.answered = advance_->ticket;
    wake_all(region_.request.answered);
    advance_.reset();
  }
}

void Driver::stop_at_max() {
  explain_max(options_.max, tree_, watch_.next_waiter());
  stop();
}

void Driver::stop() { end_tree(tree_); }

void Driver::finish() {
  log_.ended();
  recorder_.release();
  waiters_.kick_all_outdated();
  // An advance that let the program end has done its work.
  answer(Request::Answer::kDone);
  region_.ended = true;
  wake_all(region_.request.answered);
}

} // namespace curfew::warp
