#include "telemetry/emit.h"

#include "kernel/fork.h"
#include "telemetry/environment.h"
#include "telemetry/origins.h"
#include "telemetry/registry.h"

namespace curfew::telemetry {
namespace {

constinit kernel::Atomic<int64_t> last_id{0};

// Here, because a static link keeps this file whenever anything can make an event.
[[gnu::constructor(kernel::kForkLeaves)]] void read_environment() {
  const int hosts_errno = errno;
  add_log_from_environment();
  errno = hosts_errno;
}

} // namespace

void emit(const Event &event, int phase) {
  // Relaxed, with no partner: the kernel writes it.
  const bool traced = __atomic_load_n(&curfew_watchers.count.tracers, __ATOMIC_RELAXED) != 0;
  const Sort sort = sort_of(phase, event.outcome, flags_of(event, phase));
  if (!traced && !any_sink_wants(sort) && !spans_are_read()) {
    return;
  }
  Entry entry{to_record(event, phase)};
  if (is_timeout(event.outcome) || (entry.event.flags & CURFEW_EVENT_OVERDUE) != 0) {
    name_origin(event.deadline, entry.event);
  }
  if ((event.flags & kAlreadyProbed) == 0) {
    fire_probes(entry.event);
  }
  offer_to_sinks(entry);
}

int64_t new_id() { return last_id.fetch_sub(1) - 1; }

} // namespace curfew::telemetry
