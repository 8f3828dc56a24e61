// Keeps the graph whole across a fork, and parts the child's from the parent's.
#include "core/announce.h"
#include "core/stack.h"
#include "core/token_fd.h"
#include "core/token_gate.h"
#include "kernel/fork.h"

#include <pthread.h>

namespace curfew::core {
namespace {

// The errands come last, since they would reach the parent's fds and observers.
void part_from_parent() {
  free_family_locks();
  forget_observers();
  renew_token_fds();
  nodes.for_each([](Node &node) {
    forget_token_gate(node);
    if (node.awaits_stop_time()) { // from a thread that didn't come along
      node.set_stop_time(time::now());
      poke_owner(node);
    }
  });
  resume_families();
  nodes.for_each([](Node &node) {
    if (node.load().has(State::kBusy)) { // likewise, before it could leave its errand
      graph::announce_without_waiting(node);
    }
  });
}

[[gnu::constructor(kernel::kForkGraph)]] void register_graph_fork_handlers() {
  pthread_atfork(halt_families, resume_families, part_from_parent);
}

} // namespace
} // namespace curfew::core
