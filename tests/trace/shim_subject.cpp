// Fires a probe as a shim does, without the library.
#include "telemetry/probe.h"

int main() {
  if (curfew::telemetry::active()) {
    curfew::telemetry::probe_instant({.kind = CURFEW_EVENT_INJECTED,
                                      .name = "read",
                                      .outcome = CURFEW_OUTCOME_TIMEOUT,
                                      .detail = "peer"});
  }
}
