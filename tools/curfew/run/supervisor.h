// What `curfew run` and curfew-timeout share: the timeline of a command, from its limit to the
// signal to KILL, and the exit status. They differ in their Job, which says whom signals reach.
#pragma once

#include "bound.h"
#include "inbox.h"
#include "time/clock.h"

#include <array>

namespace curfew::command {

// A Job has these members:
//   bool update()               takes in its news, and returns true when there is no more to do
//   bool command_over()
//   watched()                   the fds that bring news, as a std::array
//   Deadline idle_deadline()    when the idle limit runs out, as far as is known
//   Deadline next_update()      when update is due even without news
//   bool wants_stop()           true, once, if what the command left behind is to be ended
//   bool was_ended()            whether it has been asked to end, even by an outer run
//   int wants_suspension()      once, a signal with which this process is to be suspended, or 0
//   bool over_cpu_limit()
//   Bound reconsider(Bound)     called at the deadline, which it may put off
//   void time_up(Limit, lag)    called before the first signal; it may take its time
//   void stop(int signal)       asks it to end
//   bool pass_on(Arrival)       returns true if the signal starts the countdown to KILL
//   void kill()
//   bool may_suspend(signal)    called before this process is suspended
//   void resumed()              and after
template <class Job> class Supervisor {
public:
  Supervisor(const Options &options, Inbox &inbox, Job &job)
      : options_(options), inbox_(inbox), job_(job) {}

  // Returns the limit that ran out.
  Limit run(Bound bound) {
    bound_ = bound;
    for (;;) {
      // The clock comes before the news. A command that has adopted the deadline ends by itself a
      // moment after it, and that is a timeout whichever of us the kernel runs first.
      check_limits();
      if (job_.update()) {
        return fired_;
      }
      if (job_.wants_stop()) {
        job_.stop(options_.signal);
      }
      if (job_.was_ended()) {
        start_countdown();
      }
      const time::Deadline idle = counting() ? job_.idle_deadline() : time::kNever;
      const time::Deadline hard = std::min(counting() ? bound_.deadline : time::kNever, kill_at_);
      if (const int signal = job_.wants_suspension()) {
        suspend(signal, hard);
        continue;
      }
      const auto arrival = inbox_.wait(job_.watched(), std::min(hard, idle), job_.next_update());
      // At a deadline that an outer run shares, its signal mustn't forestall our dump.
      if (arrival && !gnu() && counting() && time::now() >= bound_.deadline) {
        inbox_.put_back(*arrival);
      } else if (arrival) {
        receive(*arrival, hard);
      }
    }
  }

private:
  bool gnu() const { return options_.dialect == Dialect::kGnu; }
  bool counting() const { return fired_ == Limit::kNone && !job_.command_over(); }

  void check_limits() {
    const time::Deadline now = time::now();
    if (counting() && now >= bound_.deadline) {
      bound_ = job_.reconsider(bound_);
    }
    if (counting() && now >= bound_.deadline) {
      expire(bound_.kind);
    } else if (counting() && now >= job_.idle_deadline()) {
      expire(Limit::kIdle);
    } else if (counting() && job_.over_cpu_limit()) {
      expire(Limit::kCpu);
    }
    if (now >= kill_at_) {
      kill();
    }
  }

  void expire(Limit limit) {
    if (fired_ == Limit::kNone) {
      fired_ = limit;
      job_.time_up(limit, limit == Limit::kInherited ? bound_.lag : 0);
    }
    options_.signal == SIGKILL ? job_.kill() : job_.stop(options_.signal);
    start_countdown();
  }

  void kill() {
    kill_at_ = time::kNever;
    if (gnu() && fired_ == Limit::kNone) {
      fired_ = Limit::kTotal;
    }
    job_.kill();
  }

  void start_countdown() {
    if (options_.kill_after != time::kForever && !std::exchange(countdown_started_, true)) {
      kill_at_ = time::after(options_.kill_after);
      // GNU timeout has one timer, so the countdown replaces the limit.
      bound_.deadline = gnu() ? time::kNever : bound_.deadline;
    }
  }

  void suspend(int signal, time::Deadline until) {
    if (job_.may_suspend(signal)) {
      inbox_.suspend(signal, until);
      job_.resumed();
    }
  }

  void receive(Arrival arrival, time::Deadline hard_limit) {
    if (arrival.signal == SIGALRM) {
      if (countdown_started_) {
        kill();
      } else if (!job_.command_over() || fired_ != Limit::kNone) {
        expire(Limit::kAlarm);
      }
    } else if (suspends(arrival.signal) && !gnu() && !options_.init) {
      suspend(arrival.signal, hard_limit);
    } else if (job_.pass_on(arrival)) {
      start_countdown();
    }
  }

  const Options &options_;
  Inbox &inbox_;
  Job &job_;
  Bound bound_;
  time::Deadline kill_at_ = time::kNever;
  bool countdown_started_ = false;
  Limit fired_ = Limit::kNone;
};

} // namespace curfew::command
