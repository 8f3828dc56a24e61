#include "thread.h"

#include "kernel/stat_line.h"

#include <cstdlib>
#include <cstring>
#include <pthread.h>
#include <sys/utsname.h>

namespace curfew::warp {
namespace {

// Since Linux 5.16, a thread has a wait channel only if it is asleep and on no run queue.
bool wait_channels_are_exact() {
  static constinit std::optional<bool> answer;
  if (utsname system{}; !answer && uname(&system) == 0) {
    answer = number_after(system.release, "") * 1000 + number_after(system.release, ".") >= 5016;
  }
  return answer == true;
}

bool is_sleep(const BlockedCall &call) {
#ifdef SYS_pause
  const bool is_pause = call.number == SYS_pause;
#else
  const bool is_pause = call.number == SYS_ppoll && call.args[1] == 0;
#endif
  return is_pause || call.number == SYS_clock_nanosleep;
}

} // namespace

bool Thread::measure(Notes &notes, Activity &activity) {
  // 0 if it has gone, or on a kernel that keeps no such count. Either calls for a closer look.
  const int64_t total = std::strtoll(schedstat_.read(id, "schedstat"), nullptr, 10);
  const int64_t before = std::exchange(runtime, total);
  if (before == total && total != 0) {
    return false;
  }
  has_run = is_lively = may_have_forked = true;
  quiet.reset();
  blocked_signals.reset();
  if (before != 0) {
    count_output(notes, activity);
  } else {
    activity = {true, true, true}; // many never run again, so their counts aren't worth reading
  }
  return true;
}

void Thread::count_output(Notes &notes, Activity &activity) {
  const char *text = io_.read(id, "io");
  const bool is_hidden = *text == '\0';
  const auto growth = [](uint64_t &count, uint64_t now) { return now - std::exchange(count, now); };
  const uint64_t writes = growth(writes_, number_after(text, "\nsyscw:"));
  const uint64_t seen_writes = growth(seen_writes_, notes.of(id.thread).writes);
  const uint64_t disk_bytes = growth(disk_bytes_, number_after(text, "\nread_bytes:") +
                                                      number_after(text, "\nwrite_bytes:"));
  activity.wrote |= is_hidden || writes != 0 || disk_bytes != 0;
  activity.wrote_unseen |= is_hidden || writes != seen_writes;
  activity.used_disk |= is_hidden || disk_bytes != 0;
}

bool Thread::read_call() {
  const char *text = syscall_.read(id, "syscall");
  if (*text == 'r') {
    return false;
  }
  char *rest = nullptr;
  BlockedCall found{std::strtol(text, &rest, 10)};
  found.number = *text != '\0' ? std::max(found.number, BlockedCall::kNone) : BlockedCall::kHidden;
  for (uint64_t &arg : found.args) {
    arg = std::strtoull(rest, &rest, 16);
  }
  if (found.number != call.number || found.args[0] != call.args[0]) {
    has_no_output_at.reset();
  }
  call = found;
  return true;
}

void Thread::read_state() {
  // Counted from the state, which follows a name that may hold anything.
  using Field = kernel::StatLine::Field;
  if (has_gone()) {
    return;
  }
  const char *text = stat_.read(id, "stat");
  const kernel::StatLine line(text);
  if (!line) {
    state = hides_something(errno) ? '?' : 'X';
    return;
  }
  name_hash = hash_of({text, line.name_end()});
  siblings = line[Field::kThreads];
  const uint64_t known = std::exchange(birth_, line[Field::kBirth]);
  state = known == 0 || known == birth_ ? line.state() : 'X'; // its id has been given to another
}

bool Thread::is_still_asleep() {
  const char first = state == 'S' && wait_channels_are_exact() ? *wchan_.read(id, "wchan") : '0';
  return first != '0' && first != '\0';
}

bool Thread::waits_for_file_system() {
  if (call.number == SYS_futex || is_sleep(call)) {
    return false;
  }
  const std::string_view channel = wchan_.read(id, "wchan");
  return channel.starts_with("request_wait_answer") || channel.ends_with("fuse_simple_request");
}

std::optional<Thread::Quiet> Thread::noted_wait(Region &region) const {
  const ThreadNote &note = region.notes.of(id.thread);
  Quiet wait{note.waits, note.object, 0};
  if (wait.waits % 2 == 0 || note.thread != id.thread) {
    return std::nullopt;
  }
  if (wait.object != 0) {
    wait.wakes = region.notes.wakes_of(wait.object).read();
    if (region.has_requeued || !WakeCount::is_at_rest(wait.wakes)) {
      return std::nullopt;
    }
  }
  return wait;
}

bool Thread::is_asleep_in(const Quiet &wait) const {
  if (state != 'S') {
    return false;
  }
  if (wait.object != 0) {
    // A wait on a condition goes on to its mutex, and another process can wake a shared futex.
    return call.number == SYS_futex && (call.args[1] & FUTEX_PRIVATE_FLAG) != 0 &&
           call.args[0] - wait.object < sizeof(pthread_cond_t);
  }
  return is_sleep(call);
}

void Thread::close_rarely_read_files() {
  io_.close();
  status_.close();
}

} // namespace curfew::warp
