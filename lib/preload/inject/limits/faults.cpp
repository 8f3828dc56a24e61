#include "preload/inject/limits/faults.h"

#include "kernel/syscall.h"
#include "preload/inject/limits/expiry.h"
#include "preload/inject/limits/schedule.h"
#include "preload/inject/log.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

#include <sys/epoll.h>

namespace curfew::preload {
namespace {

constinit uint64_t seed = 0;
constinit std::array<kernel::Atomic<uint64_t>, rules::kCalls> draws{};

// The finaliser of SplitMix64.
uint64_t mix(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

} // namespace

void seed_faults() {
  seed = config.settings->seed.value_or(mix(static_cast<uint64_t>(time::now().ns)) >> 32);
}

uint64_t fault_seed() { return seed; }

bool draw_failure(rules::Limit call, int64_t probability) {
  if (probability == 0) {
    return false;
  }
  const uint64_t draw = (draws[call].fetch_add(1) + 1) * rules::kCalls + call;
  const uint64_t bits = mix(mix(seed) + draw * 0x9e3779b97f4a7c15);
  return static_cast<int64_t>(bits % rules::kCertain) < probability;
}

int admit_transfer(Connection &connection, int fd, Direction way, const char *call) {
  Side &side = connection.side[way];
  const rules::Limit kind = limit_for(way);
  const Deadline now = time::now();
  if (!side.drawn) {
    side.drawn = true;
    if (draw_failure(kind, connection.failure[kind])) {
      expire(connection, fd, {.call = call}, kind, now, Cause::kFault);
      return -ETIMEDOUT;
    }
  }
  if (connection.delay[kind] != 0 && side.held_until.get() == kNever) {
    if (auto ready = way == kIn ? readiness(fd, events_for(way)) : true; !*ready) {
      return ready ? -EAGAIN : ready.error();
    }
    side.held_until = std::min(now + connection.delay[kind], Deadline{kNever.ns - 1});
    hide_delayed_events(connection, now);
    schedule(connection);
  }
  return connection.held_until(way) > now ? -EAGAIN : 0;
}

void hide_delayed_events(Connection &connection, Deadline now) {
  Registration &registration = connection.registration;
  const uint32_t hidden = registration.events & delayed_events(connection, now);
  if (registration.epoll != Side::kNoEpoll && hidden != registration.hidden) {
    registration.hidden = hidden;
    epoll_event event{.events = registration.events & ~hidden, .data = {.u64 = registration.data}};
    const int error = kernel::sys_int(SYS_epoll_ctl, registration.epoll.get(), EPOLL_CTL_MOD,
                                      connection.fd.get(), &event);
    if (error != 0 && error != -ENOENT && error != -EBADF) {
      warn("an epoll may miss a socket that is delayed", error);
    }
  }
}

} // namespace curfew::preload
