// One call that a stopped scope refuses, and what its caller may be told.
#pragma once

#include "kernel/callers.h"
#include "preload/inject/scopes/scope.h"

#include <optional>

namespace curfew::preload {

class Refusal {
public:
  enum Key : int { kSleeping = -2, kPolling = -3, kLookingUp = -4 };

  // `key` is the fd, or a negative number for each kind of call that has none. It slows down a
  // caller that has kept retrying for a long time.
  Refusal(const Scope &scope, int key);

  // Whether the caller copes with an error that the kernel never gives to this call.
  bool takes_errors() const { return trust() == kernel::Trust::kTakesErrors; }
  // Whether it has retried so often that it should get the answer most likely to end its loop.
  bool in_vain() const { return in_vain_; }
  // For a caller that takes no errors: whether EINTR is still worth trying.
  bool is_early() const { return tries_ < kGentleTries; }

  // For a wait whose caller takes no errors. The answers come round in turn.
  enum class Answer { kInterrupted, kTimedOut, kHungUp };
  Answer answer_for_wait(bool has_timeout) const;

  // Returns `result`, and sees to it that the scope's report says that it only looks whole.
  static int looking_whole(int result);

  // A poll that shows a pipe as hung up says so here, for the read that follows.
  static void note_hang_up(int fd);
  static bool was_hung_up(const Scope &scope, int fd);

private:
  static constexpr uint32_t kGentleTries = 2;

  kernel::Trust trust() const;

  uint32_t tries_;
  bool in_vain_;
  mutable std::optional<kernel::Trust> trust_;
};

} // namespace curfew::preload
