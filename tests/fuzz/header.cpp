#include "target.h"

#include <cstring>
#include <curfew/curfew.h>

namespace {

void check_as(curfew_header kind, std::string_view value) {
  curfew_trail trail{};
  trail.size = sizeof trail;
  curfew_deadline deadline{};
  if (curfew_header_parse(kind, value.data(), value.size(), &deadline, &trail) != 0) {
    return;
  }
  HOLDS(trail.depth >= 0 && trail.depth <= CURFEW_HOPS_MAX);
  HOLDS(strnlen(trail.origin, sizeof trail.origin) <= CURFEW_ORIGIN_MAX);
  char text[CURFEW_HEADER_VALUE_MAX];
  const int length = curfew_header_format(kind, deadline, &trail, text, sizeof text);
  if (deadline.ns == curfew_never().ns) {
    return;
  }
  // A limit never becomes "no limit" on the next hop, and one of under a day never shrinks.
  HOLDS(length > 0);
  curfew_trail next_trail = trail;
  curfew_deadline next{};
  HOLDS(curfew_header_parse(kind, text, static_cast<size_t>(length), &next, &next_trail) == 0);
  HOLDS(next.ns != curfew_never().ns);
  HOLDS(next.ns >= deadline.ns || curfew_remaining(deadline) > CURFEW_SEC(86400));
  HOLDS(std::strcmp(next_trail.origin, trail.origin) == 0);
}

} // namespace

void check_input(std::string_view input) {
  for (curfew_header kind = CURFEW_HEADER_TIMEX; kind <= CURFEW_HEADER_ENVOY_PER_TRY; ++kind) {
    check_as(kind, input);
  }
}
