// The keeper: a subreaper between the host and the command, so that no descendant can leave the
// tree. It reaps, signals on the host's orders, and kills everything if the host goes.
//
// It knows nothing of deadlines. The host times the signal and the grace period on the clock in
// force; only the patience after SIGKILL is the keeper's, and that is real time.
//
// It is a copy of a host that may have had other threads, made without fork handlers. So it takes
// no lock and never touches the heap.
#pragma once

#include "process/launch.h"
#include "time/deadline.h"

namespace curfew::process {

enum class Reach : int32_t { kCommand, kTree };

// From the host to the keeper.
struct Order {
  enum class Kind : int32_t {
    kSignal,
    kStop, // a signal that asks the tree to end: it is counted, and followed by SIGCONT
    kKill,
  };

  Kind kind;
  Reach reach;
  int32_t signal;
};

// From the keeper to the host: all that it knows, whenever that changes.
struct Notice {
  pid_t pid = 0; // set once the command has started
  Failure failure;
  int32_t wait_status = 0;
  uint32_t signalled = 0;
  uint32_t killed = 0;
  bool ended = false; // the command has, with wait_status
  bool last = false;  // the keeper is leaving, and the tree is gone unless there are survivors
  bool survivors = false;
  bool padding = false;
};

// The keeper gives up on what outlives SIGKILL once nothing has died for this long.
inline constexpr time::Duration kPatienceAfterKill = time::kSecond;

// Whether the keeper has a copy of the host's memory, or the same. See shared_keeper.h.
enum class Memory { kCopied, kShared };

// Runs in a new child of `host` that has every signal blocked.
[[noreturn]] void keep(Launch launch, int channel, pid_t host, Memory memory);

} // namespace curfew::process
