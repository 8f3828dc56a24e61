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

bool any_sink_wants(Sort sort);

// Stamps the entry with the time, the thread and its trace, and offers it to every sink.
void offer_to_sinks(Entry &entry);

void set_thread_trace(TraceParent parent);

} // namespace curfew::telemetry
