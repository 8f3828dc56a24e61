#include "scope_text.h"

#include "output/text.h"
#include "telemetry/fields.h"
#include "threads.h"
#include "time/clock.h"
#include "time/duration_text.h"

namespace curfew::command {
namespace {

constexpr int kDeepestNesting = 16;

// Rounded down to what matters at its size.
time::DurationText roughly(time::Duration length) {
  const time::Duration step = length >= 60 * time::kSecond   ? time::kSecond
                              : length >= time::kMillisecond ? time::kMillisecond
                                                             : time::kMicrosecond;
  return time::DurationText(length - length % step);
}

void put_scope(FILE *out, const OpenScopes &open, const OpenScope &scope) {
  if (scope.name[0] != '\0') {
    put_word(out, scope.name);
  } else {
    std::fputs("(unnamed)", out);
  }
  std::fputs(scope.shield ? ": shield, " : ": ", out);
  if (scope.deadline != time::kNever) {
    std::fprintf(out, "budget %s", roughly(scope.deadline.since(scope.start)).c_str());
  } else {
    std::fputs("no budget", out);
  }
  if (scope.idle > 0) {
    std::fprintf(out, ", idle limit %s", time::DurationText(scope.idle).c_str());
  }
  if (open.knows_time()) {
    std::fprintf(out, ", age %s", roughly(open.age(scope)).c_str());
  }
  const bool late = open.overdue(scope) > 0;
  if (late || (open.knows_time() && scope.effective != time::kNever)) {
    const bool outer = scope.effective < scope.deadline && scope.effective <= scope.stopped;
    std::fprintf(out, late ? ", OVERDUE by %s%s" : ", %s left%s",
                 roughly(late ? open.overdue(scope) : open.left(scope)).c_str(),
                 outer ? " (outer limit)" : "");
  }
  if (scope.reason != CURFEW_REASON_NONE) {
    std::fprintf(out, ", stopped (%s)", telemetry::reason_name(scope.reason));
  }
  std::fputc('\n', out);
}

} // namespace

void put_scope_summary(FILE *out, const OpenScopes &open) {
  std::fprintf(out, "%zu open scope%s", open.count(), open.count() == 1 ? "" : "s");
  if (open.knows_time()) {
    std::fprintf(out, ", %zu overdue", open.count_overdue());
  } else {
    std::fputs("; their ages can't be told, since the process is on a virtual clock", out);
  }
  std::fputs(open.is_complete() ? "" : "; the list is cut short: it is too long, or damaged", out);
  std::fputs(open.has_unreadable_library() ? "; another copy of libcurfew in it can't be read\n"
                                           : "\n",
             out);
}

void put_scope_stack(FILE *out, pid_t pid, const OpenScopes &open, const ScopeStack &stack,
                     int indent) {
  std::fprintf(out, "%*s", indent, "");
  if (stack.thread == 0 && stack.fiber) {
    std::fputs("fiber: suspended\n", out);
  } else {
    ThreadState thread(pid, stack.thread);
    std::fprintf(out, "%sthread %d ", stack.fiber ? "fiber on " : "", stack.thread);
    put_word(out, thread.stat.name);
    std::fprintf(out, ": %s\n", thread.doing.c_str());
  }
  int depth = 0;
  for (const OpenScope &scope : open.scopes_of(stack)) {
    std::fprintf(out, "%*s", indent + 2 * std::min(++depth, kDeepestNesting), "");
    put_scope(out, open, scope);
  }
}

void put_scopes(FILE *out, pid_t pid, int indent, time::Deadline hurry_from) {
  OpenScopes open;
  if (open.read(pid, hurry_from) != 0 || open.count() == 0) {
    return;
  }
  std::fprintf(out, "%*s", indent, "");
  put_scope_summary(out, open);
  size_t left = open.stacks().size();
  for (const ScopeStack &stack : open.stacks()) {
    if (left-- != open.stacks().size() && time::now() >= hurry_from) {
      std::fprintf(out, "%*sand those of %zu more threads\n", indent + 2, "", left + 1);
      return;
    }
    put_scope_stack(out, pid, open, stack, indent + 2);
  }
}

} // namespace curfew::command
