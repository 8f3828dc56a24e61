#include "core/node.h"

#include <cstring>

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

void Node::set_name(const char *text) {
  size_t length = text == nullptr ? 0 : strnlen(text, sizeof name);
  if (length == sizeof name) {
    constexpr size_t kLongestCharacter = 4;
    const auto continues = [&] {
      return (static_cast<unsigned char>(text[length]) & 0xC0) == 0x80;
    };
    for (--length; length > sizeof name - kLongestCharacter && continues();) {
      --length;
    }
  }
  std::copy_n(text, length, name);
  name[length] = '\0';
}

} // namespace curfew::core
