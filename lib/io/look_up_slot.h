// The right to have a look-up running. There are CURFEW_RESOLVER_THREADS, given out in turn.
#pragma once

namespace curfew::io {

class LookUpSlot {
public:
  LookUpSlot() = default;
  ~LookUpSlot();
  LookUpSlot(const LookUpSlot &) = delete;
  LookUpSlot &operator=(const LookUpSlot &) = delete;

  // Waits for one under the calling thread's scope. Returns 0, or why not.
  int take();

private:
  bool held_ = false;
};

} // namespace curfew::io
