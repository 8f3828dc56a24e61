// Reads and writes under the rules and the scope: tried without blocking, then waited for.
// Results are counts, -errno or kUntouched.
#pragma once

#include "preload/inject/calls/result.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/scopes/scope.h"

namespace curfew::preload {

// Whether a hook may go straight to the next definition.
[[gnu::always_inline]] inline bool is_left_alone(int fd) {
  return slot_of(fd) == kPlain && !may_be_in_scope();
}

struct Request {
  const char *call;
  int fd;
  Direction way;
  int flags = 0;            // MSG_...
  bool sockets_only = true; // false for read and write, which take pipes too
};

ssize_t transfer(const Request &request, msghdr &message);
ssize_t transfer(const Request &request, const void *buffer, size_t size);

// For calls that move bytes between fds, and take no flag against blocking. `move` is given how
// many bytes remain. With `whole`, a blocking call goes on until it has moved them all.
struct Mover {
  ssize_t (*move)(const void *context, size_t size);
  const void *context;
  size_t size;
  bool whole;
};
ssize_t transfer(const Request &request, const Mover &mover);

} // namespace curfew::preload
