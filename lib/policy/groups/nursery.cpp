#include "policy/groups/nursery.h"

#include "core/check.h"
#include "core/wait.h"
#include "kernel/sized.h"
#include "policy/escape.h"
#include "policy/policy.h"
#include "policy/pools.h"

namespace curfew::policy {

int open_nursery(Group &group, const curfew_group_opts &options, int on_error) {
  if (options.on_error < 0 || options.on_error > CURFEW_ON_ERROR_COLLECT) {
    return -EINVAL;
  }
  if (auto thread = core::this_thread(); !thread) {
    return thread.error();
  }
  const curfew_token parents[] = {curfew_current(), options.parent};
  const Duration idle = core::idle_limit().length;
  return group.open({.pool = &nursery_pool,
                     .name = options.name,
                     .parents = parents,
                     .limit = or_default(options.limit, CURFEW_GROUP_THREADS),
                     .queue = UINT64_MAX,
                     .on_error = or_default(options.on_error, on_error),
                     .idle = idle != time::kForever ? idle : 0});
}

int run_parallel(std::span<const curfew_task> tasks, const curfew_group_opts &options, int *results,
                 curfew_group_report *report) {
  const Escape fence(Escape::Kind::kFence);
  Group group;
  if (const int error = core::must_not_wait()
                            ? -EDEADLK
                            : open_nursery(group, options, CURFEW_ON_ERROR_COLLECT)) {
    std::fill_n(results, results != nullptr ? tasks.size() : 0, error);
    return error;
  }
  for (size_t i = 0; i < tasks.size(); ++i) {
    group.add({.fn = tasks[i].fn,
               .arg = tasks[i].arg,
               .result = results != nullptr ? results + i : nullptr});
  }
  group.join(); // nothing that could make it fail has been let through
  kernel::write_report(report, group.report());
  return group.verdict();
}

} // namespace curfew::policy
