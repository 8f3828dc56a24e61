#include "core/node.h"

namespace curfew::core {

constinit SlotTable<Node> nodes;

Node *new_node() {
  const auto [node, index] = nodes.acquire();
  if (node != nullptr) {
    node->handle = Handle::make(HandleKind::kToken, index, node->handle.generation());
    node->outer.store(nullptr);
    node->owner.store(nullptr);
    node->above = nullptr;
    node->below = nullptr;
    node->clear();
  }
  return node;
}

} // namespace curfew::core
