// Whether the tree is idle: every thread blocked, and the kernel with nothing in hand for it.
#pragma once

#include "disk.h"
#include "network.h"
#include "reach.h"
#include "recorder.h"
#include "waiters.h"

namespace curfew::warp {

struct Look {
  enum { kBusy, kSettling, kIdle } tree = kBusy;
  std::optional<Waiter> next; // the living waiter with the earliest deadline
};

class Watch {
public:
  Watch(Region &region, Tree &tree, Waiters &waiters, Recorder &recorder, Duration settle)
      : region_(region), tree_(tree), waiters_(waiters), recorder_(recorder),
        network_(region, tree), disk_(region), settle_(settle) {}

  Look look();
  std::optional<Waiter> next_waiter() { return living(waiters_.summary().next); }

private:
  Look look_once();
  bool kernel_has_work();
  std::optional<Waiter> living(std::optional<Waiter> first);

  Region &region_;
  Tree &tree_;
  Waiters &waiters_;
  Recorder &recorder_;
  Network network_;
  Disk disk_;
  Duration settle_;
  bool may_have_terminal_input_ = false;
  uint64_t idle_digest_ = 0;
  int64_t idle_since_ = 0;
};

} // namespace curfew::warp
