// An expiry as an event, and the way to libcurfew's sinks. The shim and the watcher share them.
#pragma once

#include "preload/rules/spelling.h"
#include "telemetry/event.h"

#include <climits>
#include <cstdlib>
#include <dlfcn.h>

namespace curfew::preload {

struct Expiry {
  const char *call;
  std::string_view peer;
  rules::Limit limit;
  time::Duration length; // 0 for a failure that --fail chose
  time::Duration waited;
  int64_t quota = 0; // for kRate
};

inline curfew_event record_of(const Expiry &expiry) {
  text::Text<CURFEW_DETAIL_MAX + 4> peer;
  peer << expiry.peer;
  const bool is_idle = expiry.limit == rules::kRead || expiry.limit == rules::kWrite;
  return telemetry::to_record(
      {
          .kind = CURFEW_EVENT_INJECTED,
          .name = rules::kLimitNames[expiry.limit],
          .strategy = expiry.length != 0 ? "inject" : "fail",
          .outcome = CURFEW_OUTCOME_TIMEOUT,
          .reason = CURFEW_REASON_TIMEOUT,
          .limit = is_idle ? CURFEW_LIMIT_IDLE : CURFEW_LIMIT_TOTAL,
          .budget = expiry.length,
          .elapsed = expiry.waited,
          .overrun = expiry.waited - expiry.length,
          .call = expiry.call,
          .detail = peer.c_str(),
      },
      CURFEW_PHASE_INSTANT);
}

inline bool is_log_wanted() {
  const char *log = secure_getenv("CURFEW_LOG");
  return log != nullptr && log[0] != '\0';
}

inline constexpr const char *kNoLibrary =
    "CURFEW_LOG gets no expiries, since libcurfew.so.0 isn't beside the shim";

// It is beside the shim, or in a build tree one folder up.
inline void *load_library(std::string_view shim) {
  for (const std::string_view way : {"", "../"}) {
    text::Text<PATH_MAX> name;
    name << std::string_view(shim.data(), shim.rfind('/') + 1) << way << "libcurfew.so.0";
    if (void *library = dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL)) {
      return library;
    }
  }
  return nullptr;
}

template <class Function> void find_function(void *library, const char *name, Function &function) {
  function = reinterpret_cast<Function>(dlsym(library, name));
}

} // namespace curfew::preload
