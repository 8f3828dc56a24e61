// What the host and its keeper tell each other. These structs have no constructors, for the sake
// of carried code, so the host writes {} after them.
#pragma once

#include "time/deadline.h"

#include <sys/types.h>

namespace curfew::process {

// What the keeper is to do, fixed at its start.
struct Plan {
  bool witness; // be no keeper, but tell the host which signals its process group is sent
  bool new_group;
  bool changes_directory;
  bool tells_of_stops; // see Notice::stopped_by
  bool watches_memory;
  bool signs_deadline; // the command's last variable ends in a place for the keeper's signature
  int32_t channel;
  pid_t host;
  pid_t command; // one that is running already, for a keeper that has moved out; or 0
  uint32_t argument_count;
  uint64_t mask; // the signals that the command has blocked
  // The first signal, if the caller chose it. The command then neither ignores nor blocks it, and
  // gets it in place of an outer run's.
  int32_t chosen_signal;
  int32_t processors;
  int64_t page_size;
  time::Duration cpu_limit; // 0 for none
  time::Duration grace;     // from the first signal to SIGKILL
  // How long an outer run's signal is held back, for a host that wants to look at the tree first.
  time::Duration hold_back;
};

// The signature: the keeper's pid, a colon, and the ticks since boot, each of a fixed width.
inline constexpr size_t kSignedPidWidth = 7;
inline constexpr size_t kSignedTicksWidth = 13;

// The strings that go with a plan for a program are one array. It starts with these, and goes on
// with the arguments, a spare place, the environment, and null.
enum Word : size_t {
  kDirectoryWord,
  kProgramWord,
  kPathWord,
  kSpareWord,
  kFirstArgumentWord,
};

enum class Reach : int32_t { kCommand, kGroup, kTree }; // the group is one that the command leads

// 0 is a group too: any that lies outside the pid namespace.
inline constexpr pid_t kNoGroup = -1;

// From the host to the keeper.
struct Order {
  enum class Kind : int32_t {
    kSignal,
    kStop, // a signal that asks the tree to end: it is counted, and followed by SIGCONT
    kKill,
    kMoveOut, // see Tree::move_keeper_out
  };
  // When the keeper drops the order.
  enum class Unless : int32_t {
    kNever,
    kAskedToStop, // with any signal, by the host or by an outer run
    kAskedSo,     // with this signal
  };

  Kind kind;
  Reach reach;
  int32_t signal;
  Unless unless;
  pid_t spared_group; // one that has had the signal from elsewhere, or kNoGroup
};

enum class Step : int32_t { kNone, kPipe, kFork, kGroup, kStdio, kDirectory, kExec };

struct Failure {
  Step step;
  int error; // negative
};

struct Usage {
  time::Duration user;
  time::Duration system;
  int64_t peak_memory; // bytes
};

// From the keeper to the host: all that it knows, whenever that changes.
struct Notice {
  Usage usage;
  pid_t pid; // set once the command has started
  Failure failure;
  int32_t wait_status;
  uint32_t signalled;
  uint32_t killed;
  int32_t outer_signal; // the one with which an outer run has asked the tree to end, or 0
  int32_t stopped_by;   // the signal that last suspended the command
  uint32_t stops;       // how often it has been suspended
  bool ended;           // the command has, with wait_status
  bool last;            // the keeper has finished, and the tree is gone unless there are survivors
  bool survivors;
  bool over_cpu_limit;
};

// The carried program's first message is one byte, which says whether it is running.
enum class Greeting : char { kRefused, kRunning };

// The keeper gives up on what outlives SIGKILL once nothing has died for this long.
inline constexpr time::Duration kPatienceAfterKill = time::kSecond;

} // namespace curfew::process
