// The owning thread's part, and its signal handler. The signaller's is in interrupter_looks.cpp.
#include "core/interrupt/interrupter.h"

#include "core/check.h"
#include "core/interrupt/answer.h"
#include "core/interrupt/context.h"
#include "core/interrupt/signaller.h"
#include "core/verdict.h"

#include <pthread.h>

namespace curfew::core {
namespace {

const Node *node_to_watch(const Node &top) {
  const InterruptRequest &request = top.interrupt;
  if (request.style != InterruptRequest::Style::kSignal) {
    return request ? &top : nullptr;
  }
  const Node *node = request.depth != InterruptRequest::kHidden ? &top : nullptr;
  for (unsigned out = 0; node != nullptr && out < request.depth; ++out) {
    node = node->below;
  }
  return node;
}

} // namespace

int Interrupter::enrol(Thread &thread) {
  thread_ = &thread;
  id_ = kernel::sys_int(SYS_gettid);
  if (const int error = pthread_getcpuclockid(pthread_self(), &processor_clock_)) {
    return -error;
  }
  kernel::purpose_of(kernel::Purpose::kInterrupt).react.store(on_signal);
  signaller::add(*this);
  enrolled_ = true;
  return 0;
}

int Interrupter::use_signal(const InterruptRequest &request) {
  int signal = request.signal;
  if (request.style == Style::kErrors) {
    kernel::prepare_to_find_callers();
    signal = kernel::known_spare_signal(kernel::Calls::kRestart);
  }
  if (signal == signal_) {
    return 0;
  }
  unblocked_.end();
  signal_ = std::max(signal, 0);
  if (signal <= 0) {
    return signal;
  }
  return unblocked_.begin(signal) ? 0 : -EBUSY;
}

int Interrupter::follow(Thread &thread) {
  const InterruptRequest request = current.top->interrupt;
  const Node *node = node_to_watch(*current.top);
  const int64_t scope = node != nullptr ? node->handle.value() : 0;
  const bool was_watched = watched_.exchange(0) != 0;
  delete_timer();
  if (ever_armed_.load()) {
    ever_armed_.store(false);
    kernel::discard_own_signals(signal_);
  }
  alone_.store(false, kernel::relaxed);             // only this thread's child sets it
  thread.in_own_wait.store(false, kernel::relaxed); // a longjmp may have left it set
  int error = enrolled_ || !request ? 0 : enrol(thread);
  error = error != 0 ? error : use_signal(request);
  if (scope == 0 || error != 0) {
    current.stack->interrupter.store(nullptr, kernel::relaxed); // a needless poke is harmless
    if (was_watched) {
      signaller::note_leaving();
    }
    return error;
  }
  const IdleLimit idle = request.style == Style::kErrors ? idle_limit() : IdleLimit{};
  // All are published by the store to watched_.
  style_.store(request.style, kernel::relaxed);
  strategys_signal_.store(request.signal, kernel::relaxed);
  idle_limit_.store(idle.length, kernel::relaxed);
  idle_scope_.store(idle.scope.value(), kernel::relaxed);
  current.stack->interrupter.store(this, kernel::relaxed);
  watched_.store(scope);
  // A poke that came too early to find the interrupter has left the attention word raised.
  const bool at_once = current.stack->needs_attention() || idle.length != time::kForever;
  return signaller::look_by(at_once ? time::kLongAgo : node->effective);
}

// The id stays in view until the timer is gone, so that the owner never leaves one behind that the
// signaller has only begun to delete. Both may delete it: the kernel gives out ids in turn.
void Interrupter::delete_timer() {
  if (int id = timer_.load(); id >= 0) {
    kernel::sys(SYS_timer_delete, id);
    timer_.compare_exchange_strong(id, -1);
  }
}

void Interrupter::end_of_thread() {
  if (std::exchange(enrolled_, false)) {
    signaller::remove(*this);
  }
}

// A thread would be a poor gift to a child that only means to exec, so the kernel keeps the time.
// Such a child often resets every handler first, so its signal is one that is then ignored.
void Interrupter::after_fork(bool own_thread) {
  timer_.store(-1);
  enrolled_ = false;
  progress_ = {};
  seen_.set({});
  if (!own_thread || !is_watched() || style_.load() != Style::kErrors) {
    watched_.store(0);
    return;
  }
  id_ = kernel::sys_int(SYS_gettid);
  alone_.store(true);
  unblocked_.end();
  signal_ = kSignalWhenAlone;
  unblocked_.begin(signal_);
  const Handle scope = Handle::from(watched_.load());
  arm(scope, *effective_deadline(scope), true);
}

void Interrupter::poke() {
  if (!alone_.load()) {
    signaller::wake();
  } else if (auto due = effective_deadline(Handle::from(watched_.load())); due) {
    kernel::SignalTimer::set(timer_.load(), time::to_timespec(due->ns), true);
  }
}

void Interrupter::on_signal(ucontext_t &context) {
  Interrupter *self = current.thread != nullptr ? &current.thread->interrupter : nullptr;
  if (self == nullptr || !self->is_watched() || !has_room_for_handler(context)) {
    return;
  }
  self->heard_.store(true);
  const int callers_errno = errno;
  if (self->style_.load() == Style::kErrors) {
    self->end_call(context);
  } else {
    settle(Handle::from(self->watched_.load()), time::now(), Caller::kSignalHandler);
  }
  errno = callers_errno;
  if (const auto react = on_strategys_signal.load()) {
    react(context);
  }
}

// A scope whose thread was only computing isn't stopped here: work that finishes has finished.
void Interrupter::end_call(ucontext_t &context) {
  using Fate = InterruptedCall::Fate;
  InterruptedCall call(context, seen_.get());
  const Handle scope = Handle::from(watched_.load());
  if (call.fate() == Fate::kNotInCall || thread_->in_own_wait.load() ||
      current.top->handle != scope) {
    return;
  }
  call.resume_futex_wait();
  static constexpr CallKind kUntold{kNoCall, "syscall", CallGroup::kOther};
  const bool untold = call.call().number == kNoCall && call.fate() == Fate::kInterrupted;
  const CallKind *kind =
      untold && !call.may_be_futex() ? &kUntold : stoppable_call(call.call().number);
  // One that has finished was cut short only if it had been blocked, which only /proc can tell.
  const bool finished = call.fate() == Fate::kFinished;
  if (kind == nullptr || (finished && !call.was_seen() && kind->group != CallGroup::kWrite &&
                          kind->group != CallGroup::kClose)) {
    return;
  }
  const kernel::Trust trust = kernel::trust_in_caller(program_counter(context));
  const int reason =
      trust != kernel::Trust::kOwn ? settle(scope, time::now(), Caller::kSignalHandler) : 0;
  if (reason <= 0) {
    return;
  }
  name_blocked_call(to_errno(reason), kind->name);
  if (finished || kind->group == CallGroup::kClose) {
    return;
  }
  answers_ = std::exchange(answered_in_, scope) == scope ? answers_ + 1 : 0;
  const Answer answer = choose_answer(*kind, call.call(), trust, to_errno(reason), answers_);
  current.top->cut_short = current.top->cut_short || answer.looks_whole;
  call.end_with(answer.result);
  answered_.store(true);
}

// The same again isn't written, since the handler for the last signal may be reading it.
void Interrupter::Sighting::set(const SystemCall &call) {
  const uintptr_t words[] = {static_cast<uintptr_t>(call.number), call.arguments[0],
                             call.arguments[1], call.stack, call.resumes_at};
  if (!std::equal(
          std::begin(words), std::end(words), words_,
          [](uintptr_t word, const Atomic<uintptr_t> &kept) { return word == kept.load(); })) {
    version_.fetch_add(1);
    for (size_t index = 0; index < std::size(words); ++index) {
      words_[index].store(words[index]);
    }
    version_.fetch_add(1);
  }
}

SystemCall Interrupter::Sighting::get() const {
  const uint32_t before = version_.load();
  const SystemCall call{.number = static_cast<long>(words_[0].load()),
                        .arguments = {words_[1].load(), words_[2].load()},
                        .stack = words_[3].load(),
                        .resumes_at = words_[4].load()};
  return before % 2 == 0 && version_.load() == before ? call : SystemCall{};
}

} // namespace curfew::core
