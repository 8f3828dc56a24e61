// poll and ppoll.
#include "preload/inject/calls/poll.h"

#include "preload/hook/next.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/scopes/scope.h"

using namespace curfew::preload;

CURFEW_NEXT(poll);
CURFEW_NEXT(ppoll);

// glibc declares the array write-only, though poll reads it too.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

namespace {

[[gnu::always_inline]] inline bool is_left_alone(const pollfd *fds, nfds_t count) {
  if (count > kMostFds || (fds == nullptr && count != 0)) {
    return true;
  }
  for (nfds_t i = 0; i < count; ++i) {
    if (slot_of(fds[i].fd) != kPlain && is_covered_in_poll(fds[i].fd)) {
      return false;
    }
  }
  return !may_be_in_scope();
}

} // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int poll(pollfd *fds, nfds_t count, int timeout) {
  const auto plain = [=] { return next_poll(fds, count, timeout); };
  const auto governed = [=] {
    return governed_poll("poll", {fds, count}, to_duration(timeout), nullptr);
  };
  return is_left_alone(fds, count) ? plain() : govern(governed, plain);
}

CURFEW_HOOK int ppoll(pollfd *fds, nfds_t count, const timespec *timeout, const sigset_t *mask) {
  const auto plain = [=] { return next_ppoll(fds, count, timeout, mask); };
  const auto governed = [=] {
    const Duration length = to_duration(timeout);
    return length < 0 ? -EINVAL : governed_poll("ppoll", {fds, count}, length, mask);
  };
  return is_left_alone(fds, count) ? plain() : govern(governed, plain);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
