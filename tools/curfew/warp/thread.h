// What the launcher knows of one thread in the tree, and how it finds out more.
#pragma once

#include "preload/warp/region.h"
#include "proc.h"

namespace curfew::warp {

// The system call that a thread is blocked in.
struct BlockedCall {
  static constexpr long kNone = -1;
  static constexpr long kHidden = -2; // the launcher lacks the right to see it

  int fd(size_t index = 0) const { return static_cast<int>(args[index]); }

  long number = kNone;
  std::array<uint64_t, 6> args{};
};

// What threads have done that the kernel may still be working on.
struct Activity {
  bool wrote = false;
  bool wrote_unseen = false; // by a call that the shim didn't see
  bool used_disk = false;
};

class Thread {
public:
  explicit Thread(ThreadId thread) : id(thread) {}

  // Brings `runtime` up to date. If it has changed, the thread has run: this sets `has_run`, adds
  // to `activity`, and returns true.
  bool measure(Notes &notes, Activity &activity);

  // A thread shows as asleep a little before it is, and can be preempted there. This waits until it
  // has left the run queue, and fills in `call`. Returns false if it is running.
  bool read_call();
  // Fills in `state`, `name_hash` and `siblings`. One that has been woken shows only here until it
  // gets to run.
  void read_state();
  // For a thread that was asleep when it last ran: a cheaper way than those two to know that it
  // still is. False if it isn't, or if this kernel can't tell.
  bool is_still_asleep();
  // A file system in user space, as under many containers' mounts, is waited for as input is.
  bool waits_for_file_system();
  ThreadStatus status() { return status_of(id, status_); }

  bool has_gone() const { return state == 'X'; }
  // Disk waits and a tracer's stops end by themselves, so they count as work.
  bool is_blocked() const { return state == 'S' || state == 'T' || state == 'Z'; }

  // A quiet wait, as notes.h has it. Take one before looking at the thread, and if that finds it
  // asleep in the wait, it is still asleep for as long as the wait is_undisturbed.
  struct Quiet {
    bool is_undisturbed(Notes &notes, pid_t thread) const {
      return notes.of(thread).waits == waits &&
             (object == 0 || notes.wakes_of(object).read() == wakes);
    }

    uint32_t waits;
    uintptr_t object;
    uint64_t wakes;
  };
  std::optional<Quiet> noted_wait(Region &region) const;
  bool is_asleep_in(const Quiet &wait) const;
  void close_rarely_read_files();

  // These come first, since they are all that is read of a quiet thread.
  ThreadId id;
  std::optional<Quiet> quiet;
  bool has_run = true;   // since the tree was last idle
  bool is_lively = true; // likely to run again
  bool has_children = false;
  bool may_have_forked = true; // since its children were last listed

  char state = 'R';
  char examined_state = 'R'; // its state when a look last got as far as it
  uint64_t name_hash = 0;
  size_t siblings = 0; // the threads of its process, itself included
  int64_t runtime = 0;
  std::optional<uint64_t> blocked_signals; // forgotten when it runs
  BlockedCall call;
  // The value of Region::output_waits at which `call` was found not to be waiting to write.
  std::optional<uint32_t> has_no_output_at;

private:
  void count_output(Notes &notes, Activity &activity);

  uint64_t birth_ = 0;
  uint64_t writes_ = 0;
  uint64_t seen_writes_ = 0;
  uint64_t disk_bytes_ = 0;
  ProcFile schedstat_;
  ProcFile io_;
  ProcFile syscall_;
  ProcFile stat_;
  ProcFile wchan_;
  ProcFile status_;
};

} // namespace curfew::warp
