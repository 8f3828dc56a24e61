#include "telemetry/origins.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "telemetry/scramble.h"

#include <algorithm>
#include <array>
#include <pthread.h>

namespace curfew::telemetry {
namespace {

// Names are numbered from 1 as they first come, and each takes the place of the oldest.
struct OriginName {
  uint64_t number;
  char text[sizeof curfew_event::origin];
};

struct NotedDeadline {
  time::Deadline deadline;
  uint64_t name;
};
using NotedSet = std::array<NotedDeadline, 8>; // the latest first

constinit kernel::Lock origins_lock;
constinit kernel::Atomic<uint64_t> names_seen{0}; // changed under the lock, as is the rest
constinit std::array<OriginName, 64> origin_names{};
constinit std::array<NotedSet, 4096> noted_deadlines{};

[[gnu::constructor(kernel::kForkLeaves)]] void register_origins_fork_handlers() {
  const auto unlock = [] { origins_lock.unlock(); };
  pthread_atfork([] { origins_lock.lock(); }, unlock, unlock);
}

NotedSet &noted_with(time::Deadline deadline) {
  return noted_deadlines[scramble(static_cast<uint64_t>(deadline.ns)) % noted_deadlines.size()];
}

uint64_t number_of(std::string_view origin) {
  for (const OriginName &name : origin_names) {
    if (origin == name.text) {
      return name.number;
    }
  }
  const uint64_t number = names_seen.fetch_add(1) + 1;
  OriginName &name = origin_names[number % origin_names.size()];
  name = {.number = number, .text = {}};
  std::copy_n(origin.data(), std::min(origin.size(), sizeof name.text - 1), name.text);
  return number;
}

} // namespace

void note_origin(time::Deadline deadline, std::string_view origin) {
  if (deadline == time::kNever || origin.empty()) {
    return;
  }
  const kernel::Guard guard(origins_lock);
  NotedSet &set = noted_with(deadline);
  std::copy_backward(set.begin(), set.end() - 1, set.end());
  set.front() = {deadline, number_of(origin)};
}

void name_origin(time::Deadline deadline, curfew_event &record) {
  if (deadline == time::kNever || names_seen.load() == 0) {
    return;
  }
  const kernel::Guard guard(origins_lock);
  const NotedSet &set = noted_with(deadline);
  const auto *noted = std::ranges::find(set, deadline, &NotedDeadline::deadline);
  if (noted == set.end()) {
    return;
  }
  if (const OriginName &name = origin_names[noted->name % origin_names.size()];
      name.number == noted->name) {
    std::ranges::copy(name.text, record.origin);
  }
}

} // namespace curfew::telemetry
