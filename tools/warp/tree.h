// What /proc says about the launcher's descendants.
#pragma once

#include "preload/warp/raw.h"

#include <array>
#include <optional>
#include <span>

namespace curfew::warp {

struct ThreadId {
  pid_t process = 0;
  pid_t thread = 0;
};

struct ThreadStatus {
  bool is_dead() const { return state == 'Z' || state == 'X'; }
  // False if /proc couldn't be read. Such a thread is neither dead nor blocked.
  bool is_known() const { return state != '?'; }
  // Disk waits and a tracer's stops end by themselves, so they count as work.
  bool is_blocked() const { return state == 'S' || state == 'T' || is_dead(); }

  std::array<char, 64> name{};
  char state = 'X';
  pid_t parent = 0;
  uint64_t switches = 0; // how often it has left a processor
  bool takes_kicks = false;
};

// A thread that has gone is dead.
ThreadStatus status_of(ThreadId id);

bool can_list_children();
bool is_descendant(pid_t process);
// Whether a descendant has one of these sockets, given by inode, open.
bool tree_holds_socket(std::span<const uint32_t> inodes);
// Waits for the kernel to pass on what has been written to the tree's pseudo-terminals, which wakes
// their readers. It does nothing where pidfd_getfd is refused.
void deliver_terminal_input();

// One pass over the tree, which stops at the first thread that is busy or can't be seen.
//
// A pass takes time, so it alone proves nothing: a thread may wake one that was already passed and
// then block. But if a second pass gives the same digest, then no thread ran between its two
// visits, and so there was a moment at which all were blocked.
struct Survey {
  enum class Pass { kFirst, kConfirming };

  explicit Survey(Pass pass);

  bool all_blocked = false;
  std::optional<ThreadId> busy; // if that is why not
  uint64_t digest = 0;
};

} // namespace curfew::warp
