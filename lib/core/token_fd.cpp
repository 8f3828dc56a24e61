#include "core/token_fd.h"

#include "core/graph.h"
#include "kernel/timerfd.h"

namespace curfew::core {

namespace {

constinit kernel::List<Node, &Node::with_fd> with_fds;
constinit Atomic<bool> any_fd{false};

template <class Visit> void for_each_with_fd(Visit visit) {
  for (Node *node = with_fds.front(); node != nullptr;) {
    visit(*std::exchange(node, node->with_fd.next));
  }
}

void forget_fd(Node &node) {
  node.fd = 0;
  with_fds.remove(node);
  any_fd.store(!with_fds.empty());
}

bool has_fd(Node &node) {
  if (node.fd != 0 && node.fd_inherited && !kernel::is_renewed_timerfd(node.fd)) {
    forget_fd(node);
  }
  return node.fd != 0;
}

} // namespace

int token_fd(Handle handle) {
  const graph::Guard guard;
  Node *node = graph::share(handle);
  if (node == nullptr) {
    return bad_handle(handle);
  }
  if (!has_fd(*node)) {
    auto fd = kernel::open_timerfd();
    if (!fd) {
      return fd.error();
    }
    node->fd = fd->release();
    node->fd_inherited = false;
    node->fd_fired = false;
    with_fds.push_back(*node);
    any_fd.store(true);
    if (const int error = update_token_fd(*node)) {
      close_token_fd(*node);
      return error;
    }
    node->state.fetch_or(State::kLentOut);
  }
  return node->fd;
}

Deadline next_token_fd_due() {
  Deadline earliest = time::kNever;
  if (any_fd.load()) {
    const graph::Guard guard;
    for_each_with_fd([&](const Node &node) {
      earliest = std::min(earliest, node.fd_fired ? time::kNever : node.due());
    });
  }
  return earliest;
}

void update_token_fds() {
  const graph::Guard guard;
  for_each_with_fd([](Node &node) {
    if (!node.load().stopped() && node.due() <= time::now()) {
      graph::expire(node);
    }
    update_token_fd(node);
  });
}

int update_token_fd(Node &node) {
  if (!has_fd(node) || (node.fd_held && !node.load().stopped())) {
    return 0;
  }
  node.fd_fired = node.load().stopped() || node.due() <= time::now();
  if (node.fd_fired) {
    kernel::fire_timerfd(node.fd);
    return 0;
  }
  return kernel::arm_or_fire_timerfd(node.fd, time::to_timespec(time::for_kernel(node.due()).ns));
}

HeldTokenFds::HeldTokenFds(Node &moved, Deadline to) {
  const Deadline from = moved.due();
  graph::WorkList reached;
  if (any_fd.load() && to > from) {
    reached.add(moved);
  }
  while (Node *node = reached.take()) {
    node->fd_held = true;
    node->next_held = std::exchange(first_, node);
    if (has_fd(*node) && node->due() > time::now()) {
      kernel::arm_timerfd(node->fd, time::to_timespec(time::kNever.ns));
    }
    for (const Link *link = node->children.front(); link != nullptr; link = link->sibling.next) {
      Node &child = *link->child;
      if (!child.fd_held && !child.load().stopped() && child.due() >= from) {
        reached.add(child);
      }
    }
  }
}

HeldTokenFds::~HeldTokenFds() {
  for (Node *node = first_; node != nullptr; node = node->next_held) {
    node->fd_held = false;
    update_token_fd(*node);
  }
}

void close_token_fd(Node &node) {
  if (has_fd(node)) {
    const kernel::UniqueFd closer(node.fd);
    forget_fd(node);
  }
}

void renew_token_fds() {
  for_each_with_fd([](Node &node) {
    if (!has_fd(node)) {
      return;
    }
    if (kernel::renew_timerfd(node.fd)) {
      node.fd_inherited = true;
      update_token_fd(node);
    } else {
      forget_fd(node);
    }
  });
}

} // namespace curfew::core
