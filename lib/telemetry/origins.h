// Who set a deadline that came in a header.
//
// A deadline is exact to the nanosecond, so it is its own key: whatever scope, token or thread it
// is handed to, its origin can be found again. Only the latest ones are kept, in static memory.
#pragma once

#include "time/deadline.h"

#include <curfew/telemetry.h>
#include <string_view>

namespace curfew::telemetry {

void note_origin(time::Deadline deadline, std::string_view origin);

// Sets the record's origin, if that of the deadline is known.
void name_origin(time::Deadline deadline, curfew_event &record);

} // namespace curfew::telemetry
