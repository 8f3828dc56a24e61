#include "process.h"

#include "preload/warp/directory.h"

namespace curfew::warp {
namespace {

Thread *place_of(const List<Thread> &threads, pid_t id) {
  return std::ranges::lower_bound(threads, id, {},
                                  [](const Thread &thread) { return thread.id.thread; });
}

} // namespace

int64_t Process::processor_time() const {
  // The kernel's encoding. clock_getcpuclockid makes the same, at the price of a system call.
  constexpr unsigned kPreciseProcessClock = 2;
  const auto clock = static_cast<clockid_t>(~static_cast<unsigned>(id) << 3 | kPreciseProcessClock);
  timespec time{};
  return raw(SYS_clock_gettime, clock, &time) == 0 ? to_duration(time) : -1;
}

bool Process::find_runners(Notes &notes, int64_t time) {
  if (time == last_time_) {
    return true;
  }
  has_run = true;
  bool lost_one = false;
  const auto measure = [&](Thread &thread) {
    const int64_t before = thread.runtime;
    const bool ran = thread.measure(notes, activity);
    known_time_ += thread.runtime - before;
    lost_one |= before != 0 && thread.runtime == 0;
    return ran;
  };
  for (Thread &thread : threads) {
    if (thread.quiet && !thread.quiet->is_undisturbed(notes, thread.id.thread)) {
      thread.quiet.reset();
      thread.is_lively = true;
    }
    if (thread.is_lively) {
      measure(thread);
    }
  }
  // Those that aren't quiet are the likelier, but any thread may have run.
  bool was_surprised = false;
  for (const bool quiet : {false, true}) {
    if (quiet && lost_one) {
      break; // one that has ended takes its count with it, which explains the rest
    }
    if (!is_accounted_for(time) && processor_time() != time) {
      return false;
    }
    for (Thread &thread : threads) {
      if (!is_accounted_for(time) && thread.quiet.has_value() == quiet && measure(thread)) {
        was_surprised |= quiet;
      }
    }
  }
  if (was_surprised) {
    distrust(); // whatever woke that one unnoticed may have woken more
  }
  if (!is_accounted_for(time)) {
    if (processor_time() != time) {
      return false;
    }
    departed_time_ = time - known_time_;
    activity.wrote = activity.wrote_unseen = true; // by a thread that has gone, or isn't known yet
  }
  last_time_ = time;
  return true;
}

bool Process::list_threads() {
  text::Text<32> folder;
  folder << "/proc/" << static_cast<uint64_t>(id) << "/task";
  const bool is_new = threads.size() == 0;
  int shortage = 0;
  const int error = -for_each_number(folder.c_str(), [&](pid_t thread) {
    if (find(thread) == nullptr &&
        threads.insert(place_of(threads, thread), ThreadId{id, thread}) == nullptr) {
      shortage = ENOMEM;
    }
  });
  last_time_ = -1;
  if (Thread *main = find(id); main != nullptr && is_new) {
    main->read_state(); // so that it can be told from a later owner of its id
  }
  return !hides_something(error != 0 ? error : shortage);
}

bool Process::drop_departed_threads() {
  // The main thread is the last to go, and then its id may be given to a stranger.
  const Thread *main = find(id);
  const bool all_have_gone = main == nullptr || main->has_gone();
  return threads.remove_if([&](const Thread &thread) {
    if (all_have_gone || thread.has_gone()) {
      known_time_ -= thread.runtime;
      departed_time_ += thread.runtime;
    }
    return all_have_gone || thread.has_gone();
  });
}

Thread *Process::find(pid_t thread) const {
  Thread *place = place_of(threads, thread);
  return place != threads.end() && place->id.thread == thread ? place : nullptr;
}

void Process::distrust() {
  for (Thread &thread : threads) {
    thread.quiet.reset();
  }
}

} // namespace curfew::warp
