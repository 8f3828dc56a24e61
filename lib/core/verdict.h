// Deciding a node's one verdict. For private nodes all of this is lock-free.
#pragma once

#include "core/node.h"
#include "kernel/result.h"

namespace curfew::core {

enum class Caller { kThread, kSignalHandler };

// Returns the reason for which a node has stopped, or CURFEW_REASON_NONE, or a negative errno for
// a bad handle. On the way it records what the node has missed: the stop of an enclosing scope, or
// a deadline not after `now`. Pass kLongAgo to leave the clock out of it.
int settle(Handle handle, Deadline now, Caller caller = Caller::kThread);

// Returns what curfew_cancel does.
int cancel(Handle handle, int reason, Caller caller = Caller::kThread);

// Times a scope out for having been idle, unless something else has stopped it first.
void stop_idle(Handle scope, Deadline at, Caller caller = Caller::kThread);

// The earliest deadline that a node obeys, or when it stopped.
kernel::Result<Deadline> effective_deadline(Handle handle);

// Returns what curfew_token_move does.
int move_deadline(Handle handle, Deadline to);

} // namespace curfew::core
