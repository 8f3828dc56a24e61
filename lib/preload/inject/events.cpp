#include "preload/inject/events.h"

#include "preload/hook/reentry.h"
#include "preload/inject/calls/signals.h"
#include "preload/inject/config.h"
#include "preload/inject/log.h"
#include "preload/inject/scopes/scope.h"
#include "preload/rules/spelling.h"
#include "telemetry/probe.h"

namespace curfew::preload {
namespace {

// Such a program knows of no log, and may end by _exit as soon as its call has failed.
constexpr curfew_duration kLongestFlush = 50 * time::kMillisecond;

struct Sinks {
  decltype(&curfew_telemetry_active) active;
  decltype(&curfew_event_emit) emit;
  decltype(&curfew_sink_flush) flush; // null if the library is the program's own
};
constinit Sinks sinks{};

} // namespace

void find_sinks() {
  if (secure_getenv(rules::kVariable) == nullptr) {
    return;
  }
  const hook::KeepErrno keep;
  const hook::Inside inside;
  void *library = RTLD_DEFAULT;
  if (!has_scopes()) {
    if (!is_log_wanted()) {
      return;
    }
    Dl_info self{};
    library = load_library(dladdr(&sinks, &self) != 0 ? self.dli_fname : "");
    if (library == nullptr) {
      warn(kNoLibrary, -ENOENT);
      return;
    }
    find_function(library, "curfew_sink_flush", sinks.flush);
  }
  find_function(library, "curfew_event_emit", sinks.emit);
  find_function(library, "curfew_telemetry_active", sinks.active);
}

bool is_watched() {
  return telemetry::active() || (sinks.active != nullptr && sinks.active() != 0);
}

void send_event(const Expiry &expiry) {
  curfew_event record = record_of(expiry);
  telemetry::fire_probes(record);
  if (sinks.emit == nullptr || in_signal_handler() || !owns_memory()) {
    return;
  }
  const hook::KeepErrno keep;
  const hook::Inside inside;
  record.flags |= telemetry::kAlreadyProbed;
  record.parent = has_scopes() ? curfew_current() : 0;
  sinks.emit(&record);
  if (sinks.flush != nullptr) {
    sinks.flush(0, kLongestFlush);
  }
}

} // namespace curfew::preload
