// epoll. A socket counts as waited on for as long as an epoll is watching it.
#include "preload/hook/next.h"
#include "preload/hook/proc_file.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/poll.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/schedule.h"
#include "preload/inject/scopes/refusal.h"
#include "time/clock.h"

#include <cstdlib>
#include <cstring>
#include <sys/epoll.h>

#if !__GLIBC_PREREQ(2, 35)
extern "C" int epoll_pwait2(int, epoll_event *, int, const timespec *, const sigset_t *);
#endif

CURFEW_NEXT(epoll_create);
CURFEW_NEXT(epoll_create1);
CURFEW_NEXT(epoll_ctl);
CURFEW_NEXT(epoll_pwait);
CURFEW_NEXT(epoll_pwait2);
CURFEW_NEXT(epoll_wait);

namespace curfew::preload {
namespace {

void use_epoll(int epoll) {
  const uint32_t before = slot_of(epoll);
  if (before != kEpoll) {
    mark(epoll, kEpoll);
    if (before == kInheritedEpoll) {
      schedule_all();
    }
  }
}

int created(int epoll) {
  if (tracks_sockets()) {
    mark(epoll, kIdleEpoll);
  }
  return epoll;
}

// `event` is null for a removal.
[[gnu::always_inline]] inline void note_registration(int epoll, int fd, const epoll_event *event) {
  Connection *connection = known_connection(fd);
  if (connection == nullptr) {
    if (slot_of(fd) > kPlain) {
      use_epoll(epoll); // it holds another epoll, which may get sockets
    }
    return;
  }
  if (slot_of(epoll) != kEpoll) {
    use_epoll(epoll);
  }
  const uint32_t events = event != nullptr ? event->events : 0;
  Registration &registration = connection->registration;
  if (event != nullptr || registration.epoll == epoll) {
    registration.epoll = event != nullptr ? epoll : Side::kNoEpoll;
    registration.events = events;
    registration.hidden = 0;
    registration.data = event != nullptr ? event->data.u64 : 0;
    connection->fd = fd;
  }
  // Event loops do this several times a request, so the clock is read only where it must be.
  bool begins = false;
  for (const Direction way : kDirections) {
    Side &side = connection->side[way];
    if (!wants_of(events)[way]) {
      if (side.epoll == epoll) {
        connection->unwatch(way);
      }
    } else if (side.since.get() >= kAtNextWait && can_start_later(*connection)) {
      side.since = kAtNextWait;
      side.epoll = epoll;
      schedule_later(*connection);
    } else if (side.epoll != epoll || side.since.get() == kNever) {
      connection->look(way, time::now());
      side.epoll = epoll;
      begins = true;
    }
  }
  if (connection->faulty) {
    const hook::KeepErrno keep;
    hide_delayed_events(*connection, time::now());
  }
  if (begins || connection->faulty) {
    schedule(*connection);
  }
}

// Whether the change can be noted before the kernel has accepted it. The hook can then end in a
// jump, which matters: the first return after a system call is mispredicted.
bool is_routine(int epoll, int operation, int fd, const epoll_event *event) {
  const Connection *connection = known_connection(fd);
  if (connection == nullptr || connection->faulty || slot_of(epoll) != kEpoll) {
    return false;
  }
  const int expected = operation == EPOLL_CTL_ADD ? Side::kNoEpoll : epoll;
  return operation == EPOLL_CTL_DEL ||
         (event != nullptr && (operation == EPOLL_CTL_ADD || operation == EPOLL_CTL_MOD) &&
          connection->registration.epoll == expected);
}

[[gnu::noinline]] int control_then_note(int epoll, int operation, int fd, epoll_event *event) {
  if (const int error = operation != EPOLL_CTL_DEL ? connection_of(fd).error() : 0) {
    errno = -error;
    return -1;
  }
  const int result = next_epoll_ctl(epoll, operation, fd, event);
  if (result == 0) {
    note_registration(epoll, fd, operation == EPOLL_CTL_DEL ? nullptr : event);
  }
  return result;
}

// Reports an error on each of the epoll's sockets, as poll does in a stopped scope.
int show_stop(int epoll, std::span<epoll_event> events) {
  text::Text<48> path;
  path << "/proc/thread-self/fdinfo/" << static_cast<uint64_t>(epoll);
  size_t count = 0;
  hook::for_each_line(path.c_str(), [&](const text::Writer &line) {
    const auto field = [&](const char *name, int base) {
      const char *at = std::strstr(line.c_str(), name);
      return at != nullptr ? std::strtoull(at + std::strlen(name), nullptr, base) : 0;
    };
    const auto asked = static_cast<uint32_t>(field("events:", 16) & (EPOLLIN | EPOLLOUT));
    if (asked != 0 && count < events.size() && can_show_stop(static_cast<int>(field("tfd:", 10)))) {
      events[count++] = {.events = asked | EPOLLERR, .data = {.u64 = field("data:", 16)}};
    }
  });
  return static_cast<int>(count);
}

struct EpollWait {
  const char *call;
  int epoll;
  epoll_event *events;
  int most;
  Duration timeout;
  const sigset_t *mask;
  bool precise = false;

  // `has_slept` is whether the call has already waited, since `signals` was made.
  int run(const SignalWatch &signals, bool has_slept) const {
    if (timeout < 0 || most <= 0 || events == nullptr) {
      return timeout < 0 || most <= 0 ? -EINVAL : -EFAULT;
    }
    if (slot_of(epoll) == kInheritedEpoll) {
      use_epoll(epoll);
    }
    Scope scope;
    Wait wait(scope, call, mask);
    Deadline now = time::now();
    const Deadline end = now + timeout;
    for (;;) {
      if (const std::optional<int> refusal = scope ? refuse(scope) : std::nullopt) {
        return *refusal;
      }
      const Deadline until = std::min({end, review_due(call, now), now + epoll_patience()});
      int ready = -EINTR;
      if (const HeldSignals held(!scope && std::exchange(has_slept, true));
          scope || !signals.saw_any()) {
        ready = collect(scope ? 0 : until.since(now), held.mask(mask));
      }
      if (ready != 0 || timeout == 0) {
        return ready;
      }
      if (scope) {
        pollfd fds[2] = {{.fd = epoll, .events = POLLIN, .revents = 0}, {}};
        ready = wait.sleep(fds, now, until);
      }
      now = time::now();
      if (ready <= 0 && (ready < 0 || (now >= end && scope.stopped_by(end) == 0))) {
        return ready;
      }
      if (ready == 0 && signals.saw_any() && scope.stopped() == 0) {
        return -EINTR;
      }
    }
  }

  int collect(Duration length, const sigset_t *during) const {
    if (precise && length != kForever && length != 0) {
      const timespec limit = time::to_timespec(length);
      return or_errno(next_epoll_pwait2(epoll, events, most, &limit, during));
    }
    const int64_t ms = length == kForever ? -1 : time::units_rounded_up(length, time::kMillisecond);
    const int limit = static_cast<int>(std::min<int64_t>(ms, INT_MAX));
    return or_errno(during != nullptr ? next_epoll_pwait(epoll, events, most, limit, during)
                                      : next_epoll_wait(epoll, events, most, limit));
  }

  // Empty if the wait is to go on.
  std::optional<int> refuse(Scope &scope) const {
    const int stopped = scope.stopped();
    if (stopped == 0) {
      return std::nullopt;
    }
    const int sockets = show_stop(epoll, {events, static_cast<size_t>(most)});
    if (sockets == 0 && timeout == 0) {
      scope.ignore();
      return std::nullopt;
    }
    const Refusal refusal(scope, epoll);
    if (sockets != 0 && (!refusal.in_vain() || timeout == 0)) {
      return sockets;
    }
    if (refusal.takes_errors()) {
      return sockets == 0 && refusal.in_vain() ? Refusal::looking_whole(0) : stopped;
    }
    // What is really ready comes first, so that a loop that can't be ended still gets on.
    if (const int ready = collect(0, mask)) {
      return ready;
    }
    const bool times_out =
        refusal.answer_for_wait(timeout != kForever) == Refusal::Answer::kTimedOut;
    return times_out ? Refusal::looking_whole(0) : -EINTR;
  }
};

// How long a wait on `epoll` needs nothing from the shim; negative if not even a look does.
[[gnu::always_inline]] inline Duration quiet_time(int epoll) {
  if (may_be_in_scope()) {
    return -1;
  }
  const uint32_t slot = slot_of(epoll);
  const Duration patience = started() ? epoll_patience() : kForever;
  if (slot < kEpoll) {
    return patience;
  }
  if (queue.first != 0) {
    start_queued(time::now());
  }
  const Duration until_review = time_surely_left(first_review());
  return slot == kEpoll && until_review >= time::kMillisecond ? std::min(patience, until_review)
                                                              : -1;
}

// Most waits end within the quiet time, and never read the exact clock.
[[gnu::noinline]] int wait_longer(EpollWait wait, Duration quiet) {
  const int callers_errno = errno;
  int result = 0;
  const SignalWatch signals;
  const bool sleeps = quiet > 0 && !wait.precise;
  if (sleeps) {
    quiet = std::min(quiet, time::kDay);
    quiet -= quiet % time::kMillisecond;
    result = wait.collect(quiet, wait.mask);
    wait.timeout -= wait.timeout != kForever ? quiet : 0;
  }
  result = result != 0 ? result : wait.run(signals, sleeps);
  errno = result < 0 ? -result : callers_errno;
  return std::max(result, -1);
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int epoll_create(int size) noexcept { return created(next_epoll_create(size)); }
CURFEW_HOOK int epoll_create1(int flags) noexcept { return created(next_epoll_create1(flags)); }

CURFEW_HOOK int epoll_ctl(int epoll, int operation, int fd, epoll_event *event) noexcept {
  if (slot_of(fd) != kPlain) {
    if (!is_routine(epoll, operation, fd, event)) {
      return control_then_note(epoll, operation, fd, event);
    }
    note_registration(epoll, fd, operation == EPOLL_CTL_DEL ? nullptr : event);
  }
  return next_epoll_ctl(epoll, operation, fd, event);
}

CURFEW_HOOK int epoll_wait(int epoll, epoll_event *events, int most, int timeout) {
  const Duration quiet = quiet_time(epoll);
  return to_duration(timeout) <= quiet
             ? next_epoll_wait(epoll, events, most, timeout)
             : wait_longer({"epoll_wait", epoll, events, most, to_duration(timeout), nullptr},
                           quiet);
}

CURFEW_HOOK int epoll_pwait(int epoll, epoll_event *events, int most, int timeout,
                            const sigset_t *mask) {
  const Duration quiet = quiet_time(epoll);
  return to_duration(timeout) <= quiet
             ? next_epoll_pwait(epoll, events, most, timeout, mask)
             : wait_longer({"epoll_pwait", epoll, events, most, to_duration(timeout), mask}, quiet);
}

CURFEW_HOOK int epoll_pwait2(int epoll, epoll_event *events, int most, const timespec *timeout,
                             const sigset_t *mask) {
  const Duration quiet = quiet_time(epoll);
  return to_duration(timeout) <= quiet
             ? next_epoll_pwait2(epoll, events, most, timeout, mask)
             : wait_longer({"epoll_pwait2", epoll, events, most, to_duration(timeout), mask, true},
                           quiet);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
