// The last resort for a blocking fd that has no non-blocking form of a call: poll, then call.
//
// That blocks if a rival takes the data in between, so libcurfew's callers take turns: threads
// through a list of the files in use, and processes that share a socket through a record lock.
#pragma once

#include "io/retry.h"
#include "kernel/list.h"

#include <sys/stat.h>

namespace curfew::io {

class Turn {
public:
  // Never waits.
  Turn(int fd, short events, const struct stat &file);
  ~Turn();
  Turn(const Turn &) = delete;
  Turn &operator=(const Turn &) = delete;

  // True if it is the caller's turn and the fd is ready, so that one call won't block.
  bool ready() const;

  kernel::ListHook<Turn> hook;

private:
  int set_record_lock(short type) const;

  int fd_;
  short events_;
  dev_t device_;
  ino_t inode_;
  bool listed_ = false;
  int record_lock_ = -EAGAIN;
};

} // namespace curfew::io
