#include "core/token_fd.h"

#include "core/announce.h"
#include "core/graph.h"
#include "kernel/timerfd.h"

namespace curfew::core {

// In a table of their own, so that they can all be found without a list that all would share.
struct TokenFd {
  Atomic<Node *> node; // null while it is free; the rest is under that node's lock
  int number;
  bool inherited; // through a fork
  bool fired;
  uint32_t index;
  Atomic<uint32_t> next_free;
};

namespace {

constinit SlotTable<TokenFd> token_fds;

template <class Visit> void for_each_with_fd(Visit visit) {
  token_fds.for_each([&](const TokenFd &fd) {
    if (Node *node = fd.node.load()) {
      const FamilyGuard guard(node->member);
      if (guard && node->fd == &fd) {
        visit(*node);
      }
    }
  });
}

void forget_fd(Node &node) {
  TokenFd &fd = *std::exchange(node.fd, nullptr);
  fd.node.store(nullptr);
  token_fds.release(fd.index);
}

bool has_fd(Node &node) {
  if (node.fd != nullptr && node.fd->inherited && !kernel::is_renewed_timerfd(node.fd->number)) {
    forget_fd(node);
  }
  return node.fd != nullptr;
}

} // namespace

int token_fd(Handle handle) {
  FamilyGuard guard;
  Node *node = graph::share(guard, handle);
  if (node == nullptr) {
    return bad_handle(handle);
  }
  if (!has_fd(*node)) {
    auto timer = kernel::open_timerfd();
    if (!timer) {
      return timer.error();
    }
    const auto [fd, index] = token_fds.acquire();
    if (fd == nullptr) {
      return -ENOMEM;
    }
    fd->number = timer->release();
    fd->inherited = false;
    fd->index = index;
    fd->node.store(node);
    node->fd = fd;
    if (const int error = update_token_fd(*node)) {
      close_token_fd(*node);
      return error;
    }
    node->state.fetch_or(State::kLentOut);
  }
  return node->fd->number;
}

Deadline next_token_fd_due() {
  Deadline earliest = time::kNever;
  for_each_with_fd([&](const Node &node) {
    earliest = std::min(earliest, node.fd->fired ? time::kNever : node.due());
  });
  return earliest;
}

void update_token_fds() {
  for_each_with_fd([](Node &node) {
    graph::expire_if_due(node);
    update_token_fd(node);
  });
}

int update_token_fd(Node &node) {
  if (!has_fd(node)) {
    return 0;
  }
  TokenFd &fd = *node.fd;
  fd.fired = node.load().stopped() || node.due() <= time::now();
  if (fd.fired) {
    kernel::fire_timerfd(fd.number);
    return 0;
  }
  return kernel::arm_or_fire_timerfd(fd.number, time::to_timespec(time::for_kernel(node.due()).ns));
}

void hold_token_fd(Node &node) {
  if (has_fd(node) && node.due() > time::now()) {
    kernel::arm_timerfd(node.fd->number, time::to_timespec(time::kNever.ns));
  }
}

void close_token_fd(Node &node) {
  if (has_fd(node)) {
    const kernel::UniqueFd closer(node.fd->number);
    forget_fd(node);
  }
}

void renew_token_fds() {
  token_fds.for_each([](TokenFd &fd) {
    Node *node = fd.node.load();
    if (node == nullptr || !has_fd(*node)) {
      return;
    }
    if (kernel::renew_timerfd(fd.number)) {
      fd.inherited = true;
      update_token_fd(*node);
    } else {
      forget_fd(*node);
    }
  });
}

} // namespace curfew::core
