// The open scopes of another process, read from its memory while it runs.
#pragma once

#include "layouts.h"
#include "time/deadline.h"

#include <algorithm>
#include <curfew/token.h>
#include <span>

namespace curfew::command {

struct OpenScope {
  int64_t id;
  time::Deadline start;
  time::Deadline deadline;  // its own
  time::Deadline effective; // the earliest that it obeys
  time::Deadline stopped;   // the earliest stop that it obeys, or never
  time::Duration idle;      // 0 for none
  int reason;
  bool shield;
  char name[CURFEW_NAME_MAX];
};

// The scopes of a thread or fiber, from the outside in.
struct ScopeStack {
  pid_t thread; // as this process's /proc knows it; 0 for a fiber that isn't running
  bool fiber;
  size_t first;
  size_t count;
  time::Deadline earliest;
};

class OpenScopes {
public:
  // Returns 0, or -ESRCH, or the error from opening the process's memory. After `hurry_from`, the
  // rest is left out. Call it once.
  int read(pid_t pid, time::Deadline hurry_from);

  // Those with an open scope, the earliest deadline first.
  std::span<const ScopeStack> stacks() const;
  std::span<const OpenScope> scopes_of(const ScopeStack &stack) const {
    return {&scopes_[stack.first], stack.count};
  }
  size_t count() const { return scopes_.size(); }
  size_t count_overdue() const;

  bool has_library() const { return layouts_.known.size() != 0; }
  bool has_unreadable_library() const { return layouts_.unknown; }
  // False if the list was too long or damaged, or time ran out.
  bool is_complete() const { return complete_; }
  // False if the process is on a virtual clock. No scope then has an age, or is overdue.
  bool knows_time() const { return knows_time_; }

  time::Duration age(const OpenScope &scope) const { return now_.since(scope.start); }
  time::Duration left(const OpenScope &scope) const { return scope.effective.since(now_); }
  time::Duration overdue(const OpenScope &scope) const {
    return knows_time_ ? now_.since(std::min(scope.effective, scope.stopped)) : 0;
  }

private:
  void read_stacks(const Memory &memory, const core::Layout &layout, time::Deadline hurry_from);
  void read_stack(const Memory &memory, const core::Layout &layout, uint64_t address);
  void translate_threads(pid_t pid);

  Layouts layouts_;
  process::keeper::List<OpenScope> scopes_;
  process::keeper::List<ScopeStack> stacks_;
  time::Deadline now_{}; // on the process's clock, from before anything was read
  bool knows_time_ = true;
  bool complete_ = true;
};

} // namespace curfew::command
