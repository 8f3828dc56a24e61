// The process's sinks.
#pragma once

#include "telemetry/sink.h"

namespace curfew::telemetry {

// Returns the new sink's handle, the consumer's error, or -ENOSPC.
curfew_sink add_sink(NewConsumer consumer);

// The place of an open sink, or -ESTALE or -EINVAL.
kernel::Result<Sink *> find_sink(curfew_sink handle);

// Sink 0 is all of them.
int flush_sink(curfew_sink handle, time::Duration limit);
int remove_sink(curfew_sink handle, time::Duration limit);

// Waits a short while for the logs, as the process is about to end.
void flush_logs();

bool any_sink_wants(Sort sort);
inline bool any_sink() { return any_sink_wants(kProblem) || any_sink_wants(kStart); }

// Set by the layer above, and called after each sink is added or closed.
inline constinit kernel::Atomic<void (*)()> after_change_of_sinks{nullptr};

// Stamps the entry with the time, the thread and its place in a trace, and offers it to every sink.
void offer_to_sinks(Entry &entry);

} // namespace curfew::telemetry
