// Threads that wait for something outside the tree to take what they write. That is work: the
// reader runs on the real clock, and a moment of its time mustn't count as an hour of the tree's.
#pragma once

#include "open_files.h"
#include "process.h"

namespace curfew::warp {

// Notes the launcher's standard output and error, whose readers are outside the tree. Call it
// before the launcher lets go of them.
void remember_standard_streams();

class Output {
public:
  Output(Region &region, const Tree &tree) : region_(region), open_files_(tree) {}

  // For a thread whose call has just been read. TCP is left to Network.
  bool is_held_up_outside(const Process &process, Thread &thread);

private:
  // What a thread waits to write to. They are in order of weight.
  enum class Wanted { kNothing, kInside, kOutside };

  Wanted reader_of(ThreadId owner, int fd);
  Wanted in_poll(const Thread &thread);
  Wanted in_select(const Thread &thread);
  Wanted in_epoll(const Thread &thread);
  Wanted on_edge(ThreadId owner, int fd);

  Region &region_;
  OpenFiles open_files_;
  std::optional<int64_t> room_since_; // for on_edge
  uint32_t output_waits_ = 0;         // the region's count at that time
};

} // namespace curfew::warp
