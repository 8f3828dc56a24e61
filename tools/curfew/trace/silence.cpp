#include "silence.h"

namespace curfew::trace {

Lines reasons_for(const Silence &silence, const Options &options) {
  if (silence.doubtful_probe) {
    return {"the program was linked by lld or mold with a libcurfew whose probes can't be switched "
            "on from its start: link it with this version, or attach later with -p"};
  }
  if (options.pid == 0 && options.command == nullptr) {
    return {
        options.libraries.empty()
            ? "no program that uses the installed libcurfew ended any work; for one with a copy "
              "of its own, use -p PID or --lib FILE"
            : "no program that uses those files ended any work"};
  }
  const std::string stuck = "work is counted when it ends; 'curfew scopes " +
                            (options.pid != 0 ? std::to_string(options.pid) : "PID") +
                            "' shows what is still open";
  const std::string observe = "for a program that doesn't use libcurfew, 'curfew inject --observe "
                              "-- PROGRAM' shows how long its network calls wait";
  Lines lines{silence.found_library ? "it has libcurfew's probes, but " + stuck
                                    : "it wasn't seen to use libcurfew; " + observe};
  if (!options.follow) {
    lines.emplace_back("if the work is done by child processes, add --follow");
  }
  if (!options.libraries.empty()) {
    lines.emplace_back("only the files named by --lib were watched; try without it");
  }
  return lines;
}

} // namespace curfew::trace
