#include "watcher.h"

#include "inject/watcher/access.h"

#include <unistd.h>

namespace curfew::command {

Finding check_watcher() {
  if (const auto obstacle = inject::obstacle_to_children()) {
    return {.state = "no",
            .detail = obstacle->what,
            .instead =
                "the shim alone: 'curfew inject' misses Go and static programs, and has no --pid",
            .change = obstacle->change};
  }
  if (inject::yama_restricts() && geteuid() != 0) {
    return {.detail = "'curfew inject' reaches Go and static programs, but Yama forbids --pid",
            .change = "for --pid, run as root or set the sysctl kernel.yama.ptrace_scope to 0"};
  }
  return {.detail = "'curfew inject' reaches Go, static and running programs"};
}

} // namespace curfew::command
