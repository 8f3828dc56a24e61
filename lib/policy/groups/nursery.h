// Groups that somebody waits for.
#pragma once

#include "policy/groups/group.h"

struct curfew_nursery : curfew::policy::Group {};

namespace curfew::policy {

// `on_error` is for when the options leave it open. Returns what curfew_nursery_open does.
int open_nursery(Group &group, const curfew_group_opts &options, int on_error);

// Returns what curfew_parallel does, for checked arguments.
int run_parallel(std::span<const curfew_task> tasks, const curfew_group_opts &options, int *results,
                 curfew_group_report *report);

} // namespace curfew::policy
