// One thread's side of having its system calls ended. The signaller (signaller.h) is the other.
//
// The thread only says which scope to watch. The signaller makes a timer for it when there is
// something to end, and the thread deletes that timer before it stops being watched. A signal that
// was on its way arrives as the deletion returns, so none is seen outside the scope.
#pragma once

#include "core/interrupt/idle_watch.h"
#include "core/node.h"
#include "kernel/signal_timer.h"

namespace curfew::core {

struct Thread;

class Interrupter {
public:
  // The owner calls this whenever its innermost scope, or that one's request, has changed, unless
  // neither asks for anything. Returns 0 or -errno.
  int follow(Thread &thread);
  bool is_following() const { return signal_ != 0; }
  void start_of_thread() { timer_.store(-1); } // its memory begins as zeros
  void end_of_thread();
  void after_fork(bool own_thread);

  // The watched scope has stopped or moved. Any thread. Async-signal-safe, apart from errno.
  void poke();

  // For the signaller. Does what is due, and returns when, in real time, to be called again.
  Deadline look();
  bool is_watched() const { return watched_.load() != 0; }
  // When the watched scope is to stop, unless that time has come.
  Deadline next_due() const;

  kernel::ListHook<Interrupter> hook;

private:
  using Style = InterruptRequest::Style;

  static constexpr int kSignalWhenAlone = SIGURG;

  // The last call that the thread was seen in, for its handler to read at any moment.
  class Sighting {
  public:
    void set(const SystemCall &call);
    SystemCall get() const;

  private:
    Atomic<uint32_t> version_{0}; // odd while it is being written
    Atomic<uintptr_t> words_[5]{};
  };

  static void on_signal(ucontext_t &context);
  void end_call(ucontext_t &context);
  int enrol(Thread &thread);
  int use_signal(const InterruptRequest &request);
  void delete_timer();

  Deadline look_before_the_stop(Handle scope, Deadline due, Deadline now);
  Deadline look_after_the_stop(Handle scope);
  bool is_worth_signalling();
  int handled_signal() const;
  bool arm(Handle scope, Deadline at, bool repeat);

  // The owner's, and its handler's.
  Thread *thread_ = nullptr;
  int signal_ = 0;
  kernel::UnblockedSignal unblocked_;
  bool enrolled_ = false;
  Handle answered_in_{};
  unsigned answers_ = 0;

  // Written by the owner, `watched_` last.
  pid_t id_ = 0;
  clockid_t processor_clock_ = 0;
  Atomic<Style> style_{Style::kNone};
  Atomic<int> strategys_signal_{0};
  Atomic<Duration> idle_limit_{time::kForever};
  Atomic<int64_t> idle_scope_{0};
  Atomic<int64_t> watched_{0};
  // In a forked child, which has no signaller until it enters or leaves a scope.
  Atomic<bool> alone_{false};

  Atomic<int> timer_{-1};          // made by the signaller, and deleted by either
  Atomic<bool> answered_{false};   // the handler has ended a call since the last look
  Atomic<bool> heard_{false};      // or has run at all
  Atomic<bool> ever_armed_{false}; // a signal may be pending, if the host has blocked it
  Sighting seen_;

  // The signaller's.
  struct Progress {
    Handle scope{};
    Deadline armed_for = time::kNever;
    Deadline first_signal = time::kNever;
    Deadline next = time::kLongAgo;
    Duration pause = 0;
    int signal = 0;         // the timer's
    bool signalled = false; // at the last look
    bool can_see = false;   // /proc tells what the thread is blocked in
    IdleWatch idle;
  } progress_;
};

// Called by the handler of a kSignal request, if set.
inline constinit Atomic<void (*)(ucontext_t &)> on_strategys_signal{nullptr};

} // namespace curfew::core
