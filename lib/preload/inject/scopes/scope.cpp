#include "preload/inject/scopes/scope.h"

#include "kernel/exit_hook.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/signals.h"
#include "time/clock.h"

#pragma weak curfew_check_blocked
#pragma weak curfew_current_deadline
#pragma weak curfew_current_idle
#pragma weak curfew_now
#pragma weak curfew_token_check
#pragma weak curfew_token_fd
#pragma weak curfew_token_new
#pragma weak curfew_token_release

namespace curfew::preload {
namespace {

// The bell's token, which a longjmp or a thread cancellation would otherwise leak.
constinit thread_local curfew_token held_bell = 0;

void release_held_bell(void * /*unused*/ = nullptr) {
  if (const curfew_token token = std::exchange(held_bell, 0); token > 0) {
    const hook::Inside inside;
    curfew_token_release(token, nullptr);
  }
}

constinit kernel::ExitHook at_thread_exit(release_held_bell);

} // namespace

curfew_token Scope::find() {
  return hook::Inside::active() || !started() || in_signal_handler() ? 0 : curfew_current();
}

int Scope::check() const {
  const hook::Inside inside;
  const int verdict = curfew_token_check(token_);
  if (verdict != 0 && blocked_in_ != nullptr) {
    curfew_check_blocked(blocked_in_, {kNever.ns});
  }
  return verdict == -ESTALE ? 0 : verdict;
}

Deadline Scope::block(const char *call, Blocked how, Deadline now) {
  blocked_in_ = call;
  const Duration limit = how == Blocked::kOnIo ? idle_limit() : kForever;
  if (limit == kForever) {
    return kNever;
  }
  const hook::Inside inside;
  const Deadline theirs{curfew_now().ns};
  idle_since_ = std::min(idle_since_, theirs);
  // A frozen clock may be advanced at any moment, and rings no bell for an idle limit.
  const bool frozen = theirs < now || theirs > time::now();
  return now + std::min((idle_since_ + limit).since(theirs), frozen ? kBlindSlice : kForever);
}

Duration Scope::idle_limit() const {
  const hook::Inside inside;
  return token_ != 0 ? curfew_current_idle() : kForever;
}

void Scope::stop_if_idle() const {
  const hook::Inside inside;
  curfew_check_blocked(blocked_in_, {idle_since_.ns});
}

Deadline Scope::deadline() const {
  const hook::Inside inside;
  return token_ != 0 ? Deadline{curfew_current_deadline().ns} : kNever;
}

Deadline Scope::next_look(Deadline now, Duration slice) const {
  const Deadline end = deadline();
  return std::min(end > now ? end : kNever, token_ != 0 ? now + slice : kNever);
}

int Scope::bell() {
  if (bell_token_ == 0 && at_thread_exit.arm(&held_bell) == 0) {
    release_held_bell();
    const hook::Inside inside;
    const curfew_token_opts child{
        .size = sizeof child, .name = nullptr, .parents = &token_, .parent_count = 1};
    bell_token_ = held_bell = curfew_token_new(CURFEW_FOREVER, &child);
    bell_ = bell_token_ > 0 ? std::max(curfew_token_fd(bell_token_), -1) : -1;
  }
  return bell_;
}

void Scope::give_up_bell() {
  release_bell();
  bell_token_ = bell_ = -1;
}

void Scope::release_bell() {
  const hook::KeepErrno keep;
  release_held_bell();
}

} // namespace curfew::preload
