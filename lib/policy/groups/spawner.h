// Groups that nobody waits for.
#pragma once

#include "policy/groups/group.h"

struct curfew_spawner : curfew::policy::Group {
  curfew::kernel::ListHook<curfew_spawner> listed;
};

namespace curfew::policy {

kernel::Result<curfew_spawner *> make_spawner(const curfew_spawner_opts &options);

// `given`, or if that is null the process's own.
kernel::Result<curfew_spawner *> spawner_or_default(curfew_spawner *given);

void free_spawner(curfew_spawner &spawner);

} // namespace curfew::policy
