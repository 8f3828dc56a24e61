#include "preload/inject/events.h"

#include "preload/hook/reentry.h"
#include "preload/inject/calls/signals.h"
#include "preload/inject/config.h"
#include "preload/inject/log.h"
#include "preload/inject/scopes/scope.h"
#include "preload/rules/spelling.h"
#include "telemetry/probe.h"

#include <climits>
#include <dlfcn.h>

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

template <class Function> void look_up(void *library, const char *name, Function &function) {
  function = reinterpret_cast<Function>(dlsym(library, name));
}

// It is beside the shim, or in a build tree one folder up.
void *load_library() {
  Dl_info self{};
  const std::string_view path = dladdr(&sinks, &self) != 0 ? self.dli_fname : "";
  for (const std::string_view way : {"", "../"}) {
    text::Text<PATH_MAX> name;
    name << std::string_view(path.data(), path.rfind('/') + 1) << way << "libcurfew.so.0";
    if (void *library = dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL)) {
      return library;
    }
  }
  return nullptr;
}

} // namespace

void find_sinks() {
  if (secure_getenv(rules::kVariable) == nullptr) {
    return;
  }
  const hook::KeepErrno keep;
  const hook::Inside inside;
  void *library = RTLD_DEFAULT;
  const char *log = secure_getenv("CURFEW_LOG");
  if (!has_scopes()) {
    if (log == nullptr || log[0] == '\0') {
      return;
    }
    library = load_library();
    if (library == nullptr) {
      warn("CURFEW_LOG gets no expiries, since libcurfew.so.0 isn't beside the shim", -ENOENT);
      return;
    }
    look_up(library, "curfew_sink_flush", sinks.flush);
  }
  look_up(library, "curfew_event_emit", sinks.emit);
  look_up(library, "curfew_telemetry_active", sinks.active);
}

bool is_watched() {
  return telemetry::active() || (sinks.active != nullptr && sinks.active() != 0);
}

void send_event(const telemetry::Event &event) {
  curfew_event record = telemetry::to_record(event, CURFEW_PHASE_INSTANT);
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
