#include "telemetry/emit.h"

#include "kernel/atomic.h"

namespace curfew::telemetry {
namespace {

constinit kernel::Atomic<int64_t> last_id{0};

} // namespace

void start(const Event &event) { fire_probes(to_record(event, CURFEW_PHASE_START)); }

void finish(const Event &event) { fire_probes(to_record(event, CURFEW_PHASE_FINISH)); }

void instant(const Event &event) { fire_probes(to_record(event, CURFEW_PHASE_INSTANT)); }

int64_t new_id() { return last_id.fetch_sub(1) - 1; }

} // namespace curfew::telemetry
