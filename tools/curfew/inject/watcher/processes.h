// The processes that a watcher looks after.
#pragma once

#include "launch/list.h"
#include "mark.h"
#include "preload/rules/settings.h"

namespace curfew::inject {

// What ps calls a watcher. The processes below one are its own to look after.
inline constexpr const char *kWatcherName = "curfew-watcher";

struct Process {
  pid_t pid = 0;
  pid_t parent = 0;
  uint64_t started = 0; // tells it from a later one with its pid
  std::array<char, 16> name{};
  bool was_hidden = false;               // its fds couldn't be read at the last look
  mutable std::optional<bool> shimmed{}; // has_shim's answer, until the next refresh
};

struct Tree {
  pid_t root = 0;          // with none, it is what is below the watcher
  Mark mark = Mark::kNone; // that the root bears
  bool has_shim = false;   // it was started with the shim and the same rules
};

// A process and its descendants. One that has been seen stays in, though its parent ends, and an
// orphan that hasn't is known by its mark. One that takes another mark leaves.
class Processes {
public:
  explicit Processes(const Tree &tree);

  // Brings the list up to date. It never has the calling process.
  List<Process> &refresh();

private:
  void add(pid_t pid, pid_t parent);
  void add_children(pid_t parent);
  bool add_orphans();
  void add_by_search();
  bool is_anothers(const Process &process) const;
  const Process *find(pid_t pid) const;

  List<Process> members_; // by pid
  List<pid_t> unvisited_;
  List<pid_t> strangers_; // the last look's, in order
  Mark mark_;
  bool below_self_;
  bool kernel_lists_children_;
};

bool is_excepted(const Process &process, const rules::Settings &settings);
bool has_shim(const Process &process);
bool shares_our_network(pid_t pid);

} // namespace curfew::inject
