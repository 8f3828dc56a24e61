#include "core/node.h"

namespace curfew::core {

constinit SlotTable<Node> nodes;
constinit SlotTable<Link> links;
constinit SlotTable<Anchor> anchors;

// NOLINTNEXTLINE(misc-no-recursion): once for each thread that is held up in those few instructions
SlotTable<Node>::Taken take_other_node(uint32_t unfinished) {
  auto taken = nodes.acquire();
  if (taken.slot != nullptr && taken.slot->awaits_stop_time()) {
    taken = take_other_node(taken.index);
  }
  nodes.release(unfinished);
  return taken;
}

} // namespace curfew::core
