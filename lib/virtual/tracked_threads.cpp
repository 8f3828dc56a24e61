#include "virtual/tracked_threads.h"

#include "kernel/exit_hook.h"
#include "kernel/fork.h"
#include "kernel/list.h"
#include "kernel/lock.h"
#include "kernel/poll.h"
#include "telemetry/copy_text.h"
#include "time/clock.h"
#include "timer/slot.h"

#include <pthread.h>

namespace curfew::virtual_time::tracked {
namespace {

struct Member {
  uint64_t session;
  bool listed;
  bool running; // time waits for it
  bool released;
  core::Sleep *sleep; // while it is between the hooks
  pthread_t thread;
  int id;
  kernel::ListHook<Member> hook;
};

constinit thread_local Member self{};

constinit kernel::Lock lock;
constinit kernel::Condition changed;
constinit kernel::List<Member, &Member::hook> members;
uint64_t changes;
uint64_t session; // counts the freezes
bool is_open;
bool waits_for_everyone;
bool advancing;
int expected_threads;
int expected_workers;

void note_change() {
  ++changes;
  changed.notify();
}

template <class Visit> void for_each(Visit visit) {
  for (Member *member = members.front(); member != nullptr; member = member->hook.next) {
    visit(*member);
  }
}

void on_thread_exit(void * /*value*/) {
  const kernel::Guard guard(lock);
  if (std::exchange(self.listed, false)) {
    members.remove(self);
    note_change();
  }
}

constinit kernel::ExitHook thread_exit(on_thread_exit);

// Returns whether the calling thread is new to this freeze.
bool enrol() {
  if (!self.listed && thread_exit.arm(&self) == 0) {
    self.listed = true;
    self.thread = pthread_self();
    self.id = kernel::sys_int(SYS_gettid);
    members.push_back(self);
  }
  return std::exchange(self.session, session) != session;
}

int block(core::Sleep &sleep) {
  const kernel::Guard guard(lock);
  if (enrol() && expected_threads > 0 && !sleep.housekeeping) {
    --expected_threads;
  }
  if (!self.listed) {
    return -ENOMEM;
  }
  sleep.order = sleep.order != 0 ? sleep.order : timer::order_source.take();
  self.sleep = &sleep;
  self.running = false;
  // A thaw came between the thread's look at the clock and now.
  if (!is_open) {
    self.released = sleep.wake_at != time::kNever;
    sleep.parker->wake();
  }
  note_change();
  return 0;
}

bool unblock() {
  const kernel::Guard guard(lock);
  self.sleep = nullptr;
  self.running = is_open && (waits_for_everyone || advancing);
  note_change();
  return std::exchange(self.released, false);
}

uint64_t expect_worker() {
  const kernel::Guard guard(lock);
  expected_workers += is_open ? 1 : 0;
  return is_open ? session : 0;
}

void worker_came(uint64_t ticket, bool started) {
  const kernel::Guard guard(lock);
  if (!is_open || ticket != session) {
    return;
  }
  --expected_workers;
  if (started) {
    enrol();
    self.running = waits_for_everyone || advancing;
  }
  note_change();
}

void something_changed() {
  const kernel::Guard guard(lock);
  note_change();
}

bool has_ready_fd(const core::Sleep &sleep) {
  return std::any_of(sleep.fds.begin(), sleep.fds.end(), [](const pollfd &waited) {
    pollfd copy{.fd = waited.fd, .events = waited.events, .revents = 0};
    return kernel::poll_now({&copy, 1}) > 0;
  });
}

bool is_running(const Member &member) {
  return member.sleep != nullptr ? member.sleep->parker->is_woken() : member.running;
}

void add_thread(Problem &problem, const Member &member) {
  char name[16] = "";
  pthread_getname_np(member.thread, name, sizeof name);
  problem.add(" thread %d '%s'", member.id, name);
}

[[gnu::constructor(kernel::kForkLeaves)]] void register_fork_handlers() {
  pthread_atfork([] { lock.lock(); }, [] { lock.unlock(); },
                 [] {
                   members = {};
                   self = {};
                   is_open = false;
                   changed.forget_sleepers();
                   lock.unlock();
                 });
}

} // namespace

constinit const core::ClockHooks hooks{block, unblock, expect_worker, worker_came,
                                       something_changed};

void open(bool everyone) {
  const kernel::Guard guard(lock);
  ++session;
  is_open = true;
  waits_for_everyone = everyone;
  advancing = false;
  expected_threads = 0;
  expected_workers = 0;
  for_each([](Member &member) { member.running = false; });
}

void begin_advance() {
  const kernel::Guard guard(lock);
  advancing = true;
}

void end_advance() {
  const kernel::Guard guard(lock);
  advancing = false;
  for_each([](Member &member) { member.running = false; });
}

void close() {
  const kernel::Guard guard(lock);
  is_open = false;
  for_each([](Member &member) {
    if (member.sleep != nullptr) {
      member.released = member.sleep->wake_at != time::kNever;
      member.sleep->parker->wake();
    }
  });
  note_change();
}

std::optional<Pending> release_one() {
  const kernel::Guard guard(lock);
  for (Member *member = members.front(); member != nullptr; member = member->hook.next) {
    const core::Sleep *sleep = member->sleep;
    if (sleep != nullptr && sleep->wake_at != time::kNever && !member->released) {
      Pending pending{.at = sleep->wake_at, .name = {}};
      telemetry::copy_text(pending.name, sleep->name);
      member->released = true;
      return pending;
    }
  }
  return std::nullopt;
}

void join() {
  const kernel::Guard guard(lock);
  enrol();
  self.running = true;
}

void step_out() {
  const kernel::Guard guard(lock);
  self.running = false;
  note_change();
}

void expect(int threads) {
  const kernel::Guard guard(lock);
  enrol();
  expected_threads += std::min(threads, INT_MAX - expected_threads);
}

Status status() {
  const kernel::Guard guard(lock);
  Status found{.changes = changes,
               .quiet = expected_threads == 0 && expected_workers == 0,
               .blocked = 0,
               .asleep = 0,
               .on_fds = false};
  for_each([&](const Member &member) {
    const core::Sleep *sleep = member.sleep;
    if (sleep != nullptr && has_ready_fd(*sleep)) {
      sleep->parker->wake();
    }
    if (is_running(member)) {
      found.quiet = found.quiet && &member == &self;
    } else if (sleep != nullptr) {
      ++found.asleep;
      found.blocked += sleep->housekeeping ? 0 : 1;
      found.on_fds = found.on_fds || !sleep->fds.empty();
      found.next = std::min(found.next, {sleep->wake_at, sleep->order});
    }
  });
  return found;
}

bool is_current(const Status &status) {
  const kernel::Guard guard(lock);
  return changes == status.changes;
}

void wake(timer::Key key) {
  core::Parker *parker = nullptr;
  {
    const kernel::Guard guard(lock);
    for_each([&](const Member &member) {
      if (member.sleep != nullptr && member.sleep->order == key.order) {
        parker = member.sleep->parker;
      }
    });
  }
  if (parker != nullptr) {
    parker->wake();
  }
}

void await_change(uint64_t seen, Deadline until) {
  const timespec at = time::to_timespec(until.ns);
  const kernel::Guard guard(lock);
  while (changes == seen && time::real_now() < until) {
    changed.wait(lock, &at);
  }
}

void describe_running(Problem &problem) {
  const kernel::Guard guard(lock);
  for_each([&](const Member &member) {
    if (is_running(member) && &member != &self) {
      add_thread(problem, member);
      problem.add(" is running, or blocked outside libcurfew;");
    }
  });
  if (const int missing = expected_threads + expected_workers) {
    problem.add(" %d expected threads have not reached a wait;", missing);
  }
}

void describe_blocked(Problem &problem) {
  const kernel::Guard guard(lock);
  for_each([&](const Member &member) {
    if (member.sleep != nullptr && !member.sleep->housekeeping) {
      add_thread(problem, member);
      problem.add(" is blocked in '%s';", member.sleep->name);
    }
  });
}

} // namespace curfew::virtual_time::tracked
