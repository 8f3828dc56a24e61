// The launcher's descendants, and whether they are all blocked.
//
// A look at the tree takes time, and a thread may wake one that was already passed and then block.
// But a thread that blocks adds to its process's processor time. So if every thread was found
// blocked, and no process's time changed from before the look to after it, then there was a moment
// at which all were blocked.
//
// The same times say which threads have run since the last look. Only those need a close look,
// along with those that something could have woken, which leaves out the quiet ones of notes.h.
#pragma once

#include "output.h"
#include "process.h"

namespace curfew::warp {

class Tree {
public:
  explicit Tree(Region &region) : region_(region), output_(region, *this) {}

  // A look is these three in turn. Each returns false if the tree is busy or can't be seen, or if
  // the real time `give_up` has come. Between the first two, ask whether the kernel has work in
  // hand for the tree: a thread that it wakes after that is seen by the second.
  bool begin_look(int64_t give_up);
  bool all_are_blocked();
  bool none_has_run();

  // Changes whenever anything has run. It is that of the last look.
  uint64_t digest() const { return digest_; }
  // What the threads have done since this was last called. Call it after begin_look.
  Activity take_activity();
  // Call this after a look has found the tree idle.
  void mark_idle();
  // Call this for a thread that has been woken.
  void expect(ThreadId id);

  // The thread that made the last look fail, if one did.
  std::optional<ThreadId> busy() const { return busy_; }
  // Whether the last look failed only because the tree had changed, so that another may succeed.
  bool has_changed() const { return has_changed_; }
  Thread *find(ThreadId id) const;
  const List<Process> &processes() const { return processes_; }
  // Brings the list of processes up to date, though they are busy.
  void find_everyone();

private:
  Process *place_of(pid_t id) const;
  bool is_still_busy();
  bool read_times();
  bool find_children(bool asks_all);
  bool add_children_of(ThreadId parent, bool &has_any);
  bool check(Process &process);
  bool is_blocked(Process &process, Thread &thread);
  bool examine(Process &process, Thread &thread);
  void note_upheaval();
  bool is_out_of_time();

  Region &region_;
  Output output_;
  List<Process> processes_; // in order of id
  std::optional<ThreadId> busy_;
  Activity activity_;
  uint64_t digest_ = 0;
  int64_t give_up_ = 0;
  uint32_t examined_ = 0;
  bool has_changed_ = false;
  bool had_departures_ = false; // since the lists of children were last read
  uint64_t signals_ = 0;        // the region's count when the look began
  ProcFile last_pid_file_;
  uint64_t last_pid_ = 0; // the latest id that the kernel had given out when the look began
  uint64_t last_pid_when_idle_ = 0;
};

} // namespace curfew::warp
