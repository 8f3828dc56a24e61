#include "core/token_fd.h"

#include "core/graph.h"
#include "kernel/timerfd.h"

namespace curfew::core {

int token_fd(Handle handle) {
  const graph::Guard guard;
  Node *node = graph::share(handle);
  if (node == nullptr) {
    return bad_handle(handle);
  }
  if (node->fd == 0) {
    auto fd = kernel::open_timerfd();
    if (!fd) {
      return fd.error();
    }
    node->fd = fd->release();
    node->state.fetch_or(State::kLentOut);
    update_token_fd(*node);
  }
  return node->fd;
}

void update_token_fd(const Node &node) {
  if (node.fd == 0) {
    return;
  }
  if (node.load().stopped() || node.due() <= time::now()) {
    kernel::fire_timerfd(node.fd);
  } else {
    kernel::arm_timerfd(node.fd, time::to_timespec(node.due().ns));
  }
}

void close_token_fd(Node &node) {
  if (node.fd != 0) {
    const kernel::UniqueFd closer(std::exchange(node.fd, 0));
  }
}

void renew_token_fd(Node &node) {
  if (node.fd == 0) {
    return;
  }
  node.fd = kernel::renew_timerfd(node.fd) ? node.fd : 0;
  update_token_fd(node);
}

} // namespace curfew::core
