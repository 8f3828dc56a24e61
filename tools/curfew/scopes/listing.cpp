#include "listing.h"

#include "inspect/scope_text.h"
#include "inspect/threads.h"
#include "telemetry/fields.h"
#include "telemetry/line.h"

#include <algorithm>
#include <cinttypes>

namespace curfew::command {
namespace {

// A symbol's name is the target's text too.
void put_frame(FILE *out, std::string_view frame) {
  telemetry::Line line;
  line.quote(frame.substr(0, telemetry::Line::kCapacity / 8));
  std::fprintf(out, "    at %.*s\n", static_cast<int>(line.view().size() - 2),
               line.view().data() + 1);
}

void put_member(FILE *out, const char *key, std::string_view text) {
  std::fprintf(out, R"(,"%s":)", key);
  put_json(out, text);
}

void put_duration(FILE *out, const char *key, time::Duration length, bool applies) {
  std::fprintf(out, R"(,"%s_ns":%s)", key, applies ? std::to_string(length).c_str() : "null");
}

void put_flag(FILE *out, const char *key, bool value) {
  std::fprintf(out, R"(,"%s":%s)", key, value ? "true" : "false");
}

template <class Items, class Put>
void put_array(FILE *out, const char *key, const Items &items, Put put) {
  std::fprintf(out, R"(,"%s":[)", key);
  const char *before = "";
  for (const auto &item : items) {
    std::fputs(std::exchange(before, ","), out);
    put(item);
  }
  std::fputc(']', out);
}

void put_scope_json(FILE *out, const OpenScopes &open, const OpenScope &scope, int depth) {
  std::fprintf(out, R"({"id":"%)" PRId64 R"(","depth":%d)", scope.id, depth);
  put_member(out, "name", scope.name);
  put_duration(out, "budget", scope.deadline.since(scope.start), scope.deadline != time::kNever);
  put_duration(out, "idle", scope.idle, scope.idle > 0);
  put_duration(out, "age", open.age(scope), open.knows_time());
  put_duration(out, "left", open.left(scope), open.knows_time() && scope.effective != time::kNever);
  put_duration(out, "overdue", open.overdue(scope), open.knows_time());
  put_flag(out, "inherited", scope.effective < scope.deadline);
  put_flag(out, "shield", scope.shield);
  put_member(out, "reason", telemetry::reason_name(scope.reason));
  std::fputc('}', out);
}

} // namespace

void Listing::put_text(FILE *out, size_t rows) const {
  Text text;
  put_word(text.file(), command);
  std::fprintf(text.file(), "[%d]: ", pid);
  put_scope_summary(text.file(), open);
  size_t lines = 1;
  for (const ScopeStack &stack : open.stacks()) {
    if (lines > rows) {
      break;
    }
    put_scope_stack(text.file(), pid, open, stack, 0);
    lines += 1 + stack.count;
    if (unwinder == nullptr || stack.thread <= 0) {
      continue;
    }
    const CallStack calls = call_stack_of(*unwinder, pid, stack.thread);
    for (const std::string &frame : calls.frames) {
      put_frame(text.file(), frame);
    }
    if (calls.frames.empty()) {
      std::fprintf(text.file(), "    (no stack: %s)\n", calls.problem.c_str());
    }
    lines += std::max<size_t>(calls.frames.size(), 1);
  }
  const std::string_view all = text.view();
  size_t shown = lines > rows ? 0 : all.size();
  for (size_t row = 1; lines > rows && row < rows; ++row) {
    shown = all.find('\n', shown) + 1;
  }
  std::fwrite(all.data(), 1, shown, out);
  std::fputs(lines > rows ? "... and more than the terminal holds\n" : "", out);
}

void Listing::put_json(FILE *out) const {
  std::fprintf(out, R"({"version":1,"pid":%d)", pid);
  put_member(out, "command", command);
  std::fprintf(out, R"(,"open":%zu,"overdue":%zu)", open.count(), open.count_overdue());
  put_flag(out, "complete", open.is_complete() && !open.has_unreadable_library());
  put_flag(out, "virtual_clock", !open.knows_time());
  put_array(out, "threads", open.stacks(), [&](const ScopeStack &stack) {
    ThreadState thread(pid, stack.thread);
    const bool suspended = stack.fiber && stack.thread == 0;
    std::fprintf(out, R"({"thread":%s)", suspended ? "null" : std::to_string(stack.thread).c_str());
    put_flag(out, "fiber", stack.fiber);
    put_member(out, "name", thread.stat.name);
    put_member(out, "state", suspended ? "suspended" : state_name(thread.stat.state));
    std::string_view blocked = thread.doing.view();
    blocked.remove_prefix(std::min(std::strlen(state_name(thread.stat.state)) + 1, blocked.size()));
    put_member(out, "blocked", blocked);
    int depth = 0;
    put_array(out, "scopes", open.scopes_of(stack),
              [&](const OpenScope &scope) { put_scope_json(out, open, scope, depth++); });
    if (unwinder != nullptr && stack.thread > 0) {
      const CallStack calls = call_stack_of(*unwinder, pid, stack.thread);
      put_array(out, "stack", calls.frames,
                [&](const std::string &frame) { command::put_json(out, frame); });
      if (calls.frames.empty()) {
        put_member(out, "no_stack", calls.problem);
      }
    }
    std::fputc('}', out);
  });
  std::fputs("}\n", out);
}

} // namespace curfew::command
