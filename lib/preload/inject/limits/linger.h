// A close that waits, because of SO_LINGER, for the peer to take what was sent.
#pragma once

#include "preload/inject/limits/descriptors.h"

#include <cerrno>

namespace curfew::preload {

// To be called before the fd is closed. It does that waiting under the limits, and returns 0, or
// -ETIMEDOUT if one has ended the connection.
int linger_within_limits(int fd, const char *call);

// The body of a hook that closes `fd`.
template <class Plain> int close_covered(int fd, Plain plain) {
  const int error = linger_within_limits(fd, "close");
  // The table changes first: once the fd is closed, another thread may be given its number.
  closing(fd);
  const int result = plain();
  errno = error != 0 ? -error : errno;
  return error != 0 ? -1 : result;
}

} // namespace curfew::preload
