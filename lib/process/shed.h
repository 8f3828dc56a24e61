// Giving back the keeper's copy of a large host's memory.
#pragma once

namespace curfew::process {

// Otherwise the host would pay for a copy of each page that it writes while the command runs, and
// the out-of-memory killer would take the keeper for as large as the host. Afterwards only the
// stack, thread-local storage and static data may be used.
void shed_inherited_memory();

// A sanitizer or a preloaded library may wrap the libc functions that the keeper calls, and keep
// its state anywhere.
bool libc_may_be_wrapped();

} // namespace curfew::process
