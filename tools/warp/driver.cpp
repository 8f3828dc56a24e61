#include "driver.h"

#include "network.h"

#include <utility>

namespace curfew::warp {
namespace {

// Only timed waits ring the doorbell, so a thread that blocks in any other way is found by polling.
constexpr Duration kShortestNap = 20 * kMicrosecond;
constexpr Duration kLongestNap = 2 * kMillisecond;
constexpr Duration kIdleNap = kSecond;
// A busy program would otherwise pay for a ring in each of its waits.
constexpr int kMissesWhileListening = 6;

// For when the kernel may owe the tree a wake-up: a worker thread carries data across a
// pseudo-terminal, and a timer interrupt ends the wait that libc retries after a kick.
constexpr Duration kKernelSettle = 5 * kMillisecond;
// What is left of an advance's patience once a thread has outlasted it.
constexpr Duration kWornPatience = 20 * kMillisecond;

} // namespace

Duration Driver::turn() {
  const int64_t began = real_now();
  if (began >= next_eviction_) {
    waiters_.evict_the_dead();
    next_eviction_ = began + kIdleNap;
  }
  accept_request();
  region_.listening = !is_held() || advance_;
  if (!advance_ && (is_held() || !waiters_.any())) {
    // Rung for a wait that is already over: let a moment pass before listening again.
    had_nothing_ = !had_nothing_;
    if (!had_nothing_) {
      region_.listening = false;
    }
    return had_nothing_ ? kIdleNap : kLongestNap / 4;
  }
  had_nothing_ = false;

  const Look found = look();
  if (advance_) {
    if (found.tree != Look::kBusy) {
      advance_->last_progress = real_now();
    }
    if (found.tree == Look::kIdle) {
      step(*advance_, found.next);
    } else if (has_run_out_of_patience(*advance_)) {
      step(*advance_, waiters_.next());
    }
  } else if (found.tree == Look::kIdle && found.next) {
    wake(*found.next);
  }

  Duration nap = back_off(began);
  if (!is_held()) {
    const Instant next = waiters_.kick_outdated(region_.clock.now());
    nap = std::clamp<Duration>(next - region_.clock.now(), 0, nap);
  }
  return nap;
}

Driver::Look Driver::look() {
  if (last_busy_ && !status_of(*last_busy_).is_blocked()) {
    return {};
  }
  const Survey first(Survey::Pass::kFirst);
  last_busy_ = first.busy;
  if (!first.all_blocked) {
    return {};
  }
  // Between the passes, so that what these find still holds if the second agrees with the first.
  const std::optional<Waiter> next = waiters_.next();
  const bool kernel_owes = region_.has_terminals || waiters_.any_roused();
  if (region_.has_tcp && tcp_data_is_on_its_way(region_)) {
    return {};
  }
  if (region_.has_terminals) {
    deliver_terminal_input();
  }
  const int64_t between = real_now();
  const Survey second(Survey::Pass::kConfirming);
  last_busy_ = second.busy;
  if (!second.all_blocked || second.digest != first.digest) {
    return {};
  }
  if (std::exchange(idle_digest_, second.digest) != second.digest) {
    idle_since_ = between;
  }
  if (between - idle_since_ >= std::max(settle_, kernel_owes ? kKernelSettle : 0)) {
    waiters_.pass_over_the_roused();
    return {Look::kIdle, next};
  }
  const bool overdue = !is_held() && next && next->deadline <= region_.clock.now();
  return {overdue ? Look::kIdle : Look::kSettling, next};
}

void Driver::move_to(Instant instant) {
  const Setting setting = region_.clock.setting;
  const int64_t real = real_now();
  if (instant > setting.at(real)) {
    region_.clock.setting =
        setting.is_held() ? Setting::held(instant) : Setting::running(instant - real);
  }
}

void Driver::wake(const Waiter &waiter) {
  move_to(waiter.deadline);
  misses_ = 0;
  region_.listening = true;
  Waiters::rouse(waiter);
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
  return std::max(nap, 2 * (real_now() - began));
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
  if (Request &request = region_.request; last_busy_ && request.busy_thread == 0) {
    request.busy_name = status_of(*last_busy_).name;
    request.busy_thread = last_busy_->thread;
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
    move_to(*advance.target);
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

void Driver::finish() {
  if (is_held()) {
    region_.clock.setting = Setting::running(region_.clock.now() - real_now());
  }
  waiters_.kick_outdated(kNever);
  // An advance that let the program end has done its work.
  answer(Request::Answer::kDone);
  region_.ended = true;
  wake_all(region_.request.answered);
}

} // namespace curfew::warp
