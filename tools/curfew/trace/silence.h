// Why a trace may have had no events, and what to try.
#pragma once

#include "options.h"
#include "table.h"

namespace curfew::trace {

struct Silence {
  bool found_library = false; // the process or command was seen to have a file with probes
  bool doubtful_probe = false;
};

inline constexpr const char *kForOtherPrograms =
    "if the work is done by its children, add --follow; for a program that doesn't use libcurfew, "
    "'curfew inject --observe -- PROGRAM' shows how long its network calls wait";

Lines reasons_for(const Silence &silence, const Options &options);

} // namespace curfew::trace
