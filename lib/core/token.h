// Stand-alone tokens.
#pragma once

#include "core/node.h"

namespace curfew::core {

// These return what curfew_token_new and curfew_token_release do, for checked arguments.
int64_t new_token(Deadline now, Deadline deadline);
int64_t new_token(Deadline now, Deadline deadline, const curfew_token_opts &options);
// A token that the library made for work with events of its own is `unreported`.
int release_token(Handle handle, curfew_report *report, bool unreported = false);

} // namespace curfew::core
