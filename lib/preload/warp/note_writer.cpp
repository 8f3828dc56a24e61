#include "preload/warp/note_writer.h"

namespace curfew::warp {
namespace {

constinit thread_local pid_t own_id = 0;
constinit thread_local uint32_t forks_at_own_id = 0;

} // namespace

ThreadNote *own_note() {
  if (!active() || !tree.visible) {
    return nullptr;
  }
  if (own_id == 0 || forks_at_own_id != tree.forks) {
    own_id = raw_int(SYS_gettid);
    forks_at_own_id = tree.forks;
  }
  return &region().notes.of(own_id);
}

QuietWait::QuietWait(const void *object) : note_(own_note()) {
  if (note_ != nullptr) {
    // Relaxed: the launcher reads these after `waits`, whose store follows.
    note_->thread.store(own_id, std::memory_order_relaxed);
    note_->object.store(reinterpret_cast<uintptr_t>(object), std::memory_order_relaxed);
    note_->waits = (note_->waits + 1) | 1;
  }
}

QuietWait::~QuietWait() {
  if (note_ != nullptr) {
    note_->waits = (note_->waits | 1) + 1;
  }
}

} // namespace curfew::warp
