// A wheel, its lock, and the one kernel timer that drives it.
//
// A caller's loop is driven by a timerfd, which any thread can arm. The library's own has a thread
// that sleeps in the one wait, is woken for an earlier deadline, and ends when it has had nothing
// to do for a while. Loops are never unmapped, because stopped slots may still name one that has
// been freed.
#pragma once

#include "core/parker.h"
#include "kernel/lock.h"
#include "kernel/timerfd.h"
#include "timer/slot.h"

#include <pthread.h>

namespace curfew::timer {

// A call for a loop to make, which can be asked for under any lock or from a signal handler.
struct Errand {
  void (*run)(Errand &);
  Errand *next;
};

class Loop {
public:
  // The library's own loop, with its thread running.
  static kernel::Result<Loop *> own();
  static kernel::Result<Loop *> create();
  static Loop &at(uint16_t id);

  uint16_t id() const { return id_; }
  // -1 if it has none, or a forked child has closed it.
  int fd() const {
    const int number = fd_.load();
    return !fd_inherited_.load() || kernel::is_renewed_timerfd(number) ? number : -1;
  }

  // These return what their curfew_loop_ namesakes do.
  int dispatch();
  int destroy();

  // Async-signal-safe. An errand must not be posted again before it has begun to run.
  void post(Errand &errand);

  // For fibers, which keep their loop from being freed.
  void retain() { users_.fetch_add(1); }
  void release() { users_.fetch_sub(1); }

  // Whether a filed slot can take this deadline where it is. Needs only the slot's kLocked.
  bool can_stay(State state, Deadline deadline) const {
    return state.bucket() != State::kUnfiled && deadline > wheel_.earliest_in(state.bucket());
  }

  // For the virtual clock.
  struct Upcoming {
    Key key{time::kNever, 0};
    Loop *loop = nullptr;
    bool busy = false; // the library's thread is making calls, or is on its way to look for some
  };
  static Upcoming upcoming();
  // Fires the first timer here, or makes the loop readable if it is another thread's.
  void step();
  // After a freeze or a thaw.
  static void follow_clock();
  struct Dropped {
    Deadline at;
    char name[CURFEW_NAME_MAX];
  };
  // Drops the next timer from `cursor` on that was started under the frozen clock, if there is one.
  static bool drop_virtual_timer(uint32_t &cursor, Dropped &dropped);

  // The rest need this lock, which is taken before a slot's kLocked.
  kernel::Lock lock;

  // Starts the library's thread for its own loop, unless it is running. Returns 0 or -errno.
  int ensure_served() { return !is_own() || served_ ? 0 : start_serving(); }
  // Files a slot that the caller has locked or owns, and publishes it as armed.
  void file(Entry entry, Slot &slot, State state);
  void unfile(Entry entry, State state);
  // Lets go of the lock until some callback has returned.
  void await_callback() { callback_returned_.wait(lock); }

private:
  friend struct Loops;

  bool is_own() const { return id_ == 0; }
  bool runs_here() const { return is_own() || pthread_equal(dispatcher_, pthread_self()) != 0; }
  // Visits each with its lock held.
  static void for_each_open(void (*visit)(Loop &, void *), void *context);
  template <class Visit> static void for_each_open(Visit visit) {
    for_each_open([](Loop &loop, void *erased) { (*static_cast<Visit *>(erased))(loop); }, &visit);
  }
  Entry first_armed();
  void wake_own_thread();
  bool fire(Entry entry);
  int run_errands();
  void drive_for(Deadline deadline);
  int start_serving();
  void serve();
  bool has_armed(Deadline by);
  bool try_to_retire();
  void after_fork_in_child();

  uint16_t id_ = 0;
  bool open_ = false;
  bool served_ = false; // the library's own has its thread
  bool dispatching_ = false;
  pthread_t dispatcher_{}; // the last, or its maker
  Loop *next_unused_ = nullptr;
  Deadline driven_for_ = time::kNever; // dispatch will be called by then
  kernel::Atomic<int> fd_{-1};
  kernel::Atomic<bool> fd_inherited_{false};
  kernel::Atomic<int> users_{0};
  kernel::Atomic<core::Parker *> sleeper_{nullptr};
  kernel::Atomic<bool> called_{false};
  kernel::Atomic<bool> answering_{false}; // from before called_ is cleared until it can sleep
  kernel::Atomic<Errand *> errands_{nullptr};
  kernel::Condition callback_returned_;
  Wheel<SlotStore> wheel_;
};

// Whoever gets a later timer's loop from here also finds the earlier timer ended.
inline Loop &loop_of(const Slot &slot) {
  return Loop::at(slot.loop.load(kernel::acquire)); // partner: start_locked
}

extern constinit kernel::Atomic<Loop *> running_own_loop;

// The timer whose callback the calling thread is in, or 0.
extern constinit thread_local int64_t current_timer;

} // namespace curfew::timer
