#include "tree.h"

#include "network.h"

#include <cstdlib>

namespace curfew::warp {
namespace {

// With this few threads, looking at them all costs too little to be worth relying on the shim.
constexpr size_t kFewThreads = 4;

} // namespace

Process *Tree::place_of(pid_t id) const {
  return std::ranges::lower_bound(processes_, id, {}, &Process::id);
}

Thread *Tree::find(ThreadId id) const {
  const Process *place = place_of(id.process);
  return place != processes_.end() && place->id == id.process ? place->find(id.thread) : nullptr;
}

void Tree::expect(ThreadId id) {
  if (Thread *thread = find(id)) {
    thread->quiet.reset();
    thread->is_lively = true;
    busy_ = id;
  }
}

bool Tree::is_still_busy() {
  Thread *thread = busy_ ? find(*busy_) : nullptr;
  if (thread == nullptr) {
    return false;
  }
  if (!thread->read_call()) {
    return true;
  }
  if (thread->is_blocked()) {
    return false; // it was only expected
  }
  thread->read_state();
  return !thread->is_blocked() && !thread->has_gone();
}

bool Tree::is_out_of_time() {
  constexpr uint32_t kStride = 32;
  return ++examined_ % kStride == 0 && real_now() >= give_up_;
}

// An end or a stop sends signals that the shim doesn't see, and moves children to new parents.
void Tree::note_upheaval() {
  has_changed_ = had_departures_ = true;
  activity_.wrote = activity_.wrote_unseen = true;
  for (Process &process : processes_) {
    process.distrust();
  }
}

bool Tree::read_times() {
  digest_ = 0;
  const bool lost_some = processes_.remove_if([&](Process &process) {
    process.time_before = process.processor_time();
    digest_ = digest_ * 0x100'0000'01b3 + static_cast<uint64_t>(process.time_before + process.id);
    return process.time_before < 0 || process.threads.size() == 0;
  });
  if (lost_some) {
    note_upheaval();
  }
  return !lost_some;
}

bool Tree::begin_look(int64_t give_up) {
  has_changed_ = false;
  if (is_still_busy()) {
    return false;
  }
  busy_.reset();
  give_up_ = give_up;
  if (!read_times()) {
    return false;
  }
  const uint64_t signals = region_.notes.signals.read();
  const bool was_signalled =
      std::exchange(signals_, signals) != signals || !WakeCount::is_at_rest(signals);
  bool is_settled = true;
  for (Process &process : processes_) {
    if (was_signalled) {
      process.distrust();
    }
    is_settled = is_settled && process.find_runners(region_.notes, process.time_before);
  }
  // Where the kernel doesn't say, this is 0, and any look may follow a birth.
  last_pid_ = std::strtoull(last_pid_file_.read("/proc/sys/kernel/ns_last_pid"), nullptr, 10);
  const bool may_have_births = last_pid_ == 0 || last_pid_ != last_pid_when_idle_;
  return is_settled && (!(may_have_births || had_departures_) || find_children(false));
}

bool Tree::add_children_of(ThreadId parent, bool &has_any) {
  bool is_complete = true;
  const int error = for_each_piece(ProcPath(parent, "children").c_str(), ' ', [&](auto number) {
    const auto child = static_cast<pid_t>(text::to_number(number).value_or(0));
    const Process *place = place_of(child);
    has_any = true;
    if (place == processes_.end() || place->id != child) {
      Process *added = processes_.insert(place, child);
      is_complete &= added != nullptr ? added->list_threads() : !hides_something(ENOMEM);
      has_changed_ = true;
    }
  });
  return !hides_something(error) && is_complete;
}

bool Tree::find_children(bool asks_all) {
  for (size_t index = 0; index < processes_.size(); ++index) {
    const pid_t id = processes_.begin()[index].id;
    // An orphan goes to the first living thread of its parent's process or of an ancestor.
    bool may_adopt = processes_.begin()[index].has_children || processes_.begin()[index].has_run;
    bool has_any = false;
    // Adding a process moves the others, but not their threads.
    for (Thread &thread : std::span(processes_.begin()[index].threads)) {
      if (asks_all || thread.may_have_forked || (may_adopt && thread.state != 'Z')) {
        may_adopt = may_adopt && thread.id.thread != id;
        thread.has_children = false;
        if (!add_children_of(thread.id, thread.has_children)) {
          return has_changed_ = false;
        }
        thread.may_have_forked = false;
      }
      has_any |= thread.has_children;
    }
    place_of(id)->has_children = has_any;
  }
  // The launcher is a subreaper, so other orphans come to it.
  bool has_any = false;
  if (!add_children_of({getpid(), getpid()}, has_any)) {
    return has_changed_ = false;
  }
  had_departures_ = had_departures_ && has_changed_;
  return !has_changed_;
}

void Tree::find_everyone() {
  for (int passes = 0; passes == 0 || (has_changed_ && passes < 100); ++passes) {
    read_times();
    for (Process &process : processes_) {
      process.list_threads();
    }
    has_changed_ = false;
    find_children(true);
  }
}

bool Tree::is_blocked(Process &process, Thread &thread) {
  const bool is_unchanged = !(thread.id.thread == process.id ? process.has_run : thread.has_run);
  const auto is_waiting_for_work = [&] {
    return output_.is_held_up_outside(process, thread) || is_about_to_connect(thread);
  };
  // The state comes last, so that a thread whose wait has just ended is seen to be woken.
  if (is_unchanged && !is_waiting_for_work() && thread.is_still_asleep()) {
    return true;
  }
  if (!thread.read_call() || is_waiting_for_work() || thread.waits_for_file_system()) {
    return false;
  }
  thread.read_state();
  const char before = std::exchange(thread.examined_state, thread.state);
  if (thread.has_gone() && thread.id.thread != process.id) {
    return has_changed_ = had_departures_ = true;
  }
  if (thread.has_gone() ||
      (thread.state != before && (before == 'T' || thread.state == 'T' || thread.state == 'Z'))) {
    note_upheaval();
    return true;
  }
  return thread.is_blocked();
}

bool Tree::examine(Process &process, Thread &thread) {
  const bool is_main = thread.id.thread == process.id;
  const bool is_large = process.threads.size() > kFewThreads;
  // A signal for the process goes to its main thread, and word of a child to the child's parent.
  const auto wait =
      is_large && !is_main && !thread.has_children ? thread.noted_wait(region_) : std::nullopt;
  if (!is_blocked(process, thread)) {
    return false;
  }
  if (is_large && is_main && process.has_run) {
    const ThreadStatus status = thread.status();
    const uint64_t diverted = thread.state == 'S' ? status.blocked_signals : ~uint64_t{0};
    process.diverted_signals = status.caught_signals & diverted;
  }
  if (wait && thread.is_asleep_in(*wait)) {
    thread.quiet = wait;
    if (process.diverted_signals != 0 && !thread.blocked_signals) {
      thread.blocked_signals = thread.status().blocked_signals;
    }
  }
  return true;
}

bool Tree::check(Process &process) {
  const auto passes = [&](Thread &thread) {
    if (thread.quiet && thread.quiet->is_undisturbed(region_.notes, thread.id.thread) &&
        !process.may_be_signalled(thread)) {
      return true;
    }
    thread.quiet.reset();
    if (!examine(process, thread)) {
      thread.is_lively = true;
      busy_ = thread.id;
      return false;
    }
    return !is_out_of_time();
  };
  // The main thread comes first, since the others depend on its signal mask.
  Thread *main = process.find(process.id);
  const bool all_pass =
      (main == nullptr || passes(*main)) && std::ranges::all_of(process.threads, [&](Thread &one) {
        return &one == main || passes(one);
      });
  const size_t expected = main != nullptr ? main->siblings : 0;
  has_changed_ |= process.drop_departed_threads();
  if (all_pass && process.threads.size() != 0 && expected != process.threads.size()) {
    if (expected < process.threads.size()) {
      process.distrust(); // an exec ends threads in the middle of their waits
    }
    has_changed_ = process.list_threads();
    return false;
  }
  return all_pass;
}

bool Tree::all_are_blocked() {
  return std::ranges::all_of(processes_, [&](Process &process) { return check(process); }) &&
         !has_changed_;
}

bool Tree::none_has_run() {
  return std::ranges::all_of(processes_, [](const Process &process) {
    return process.processor_time() == process.time_before;
  });
}

Activity Tree::take_activity() {
  // A process may have come and gone between two looks.
  const bool had_births = last_pid_ == 0 || last_pid_ != last_pid_when_idle_;
  Activity all = std::exchange(activity_, {});
  for (Process &process : processes_) {
    all.wrote |= std::exchange(process.activity.wrote, false) || had_births;
    all.wrote_unseen |= std::exchange(process.activity.wrote_unseen, false) || had_births;
  }
  return all;
}

void Tree::mark_idle() {
  last_pid_when_idle_ = last_pid_;
  region_.notes.signals.bring_to_rest();
  for (Process &process : processes_) {
    if (std::exchange(process.has_run, false)) {
      for (Thread &thread : process.threads) {
        if (thread.is_lively && (thread.quiet || !thread.has_run)) {
          thread.is_lively = false;
          thread.close_rarely_read_files();
        }
        thread.has_run = false;
      }
    }
  }
}

} // namespace curfew::warp
