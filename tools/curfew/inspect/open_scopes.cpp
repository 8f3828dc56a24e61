#include "open_scopes.h"

#include "live_thread.h"
#include "process/procfs.h"
#include "time/clock.h"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cstring>
#include <curfew/scope.h>
#include <fcntl.h>

namespace curfew::command {
namespace {

using process::ProcPath;

constexpr size_t kMostScopes = size_t{1} << 18;

// Notices when a chain of addresses comes round (Brent's method).
class LoopCheck {
public:
  bool has_looped(uint64_t address) {
    const bool seen = address == marked_;
    marked_ = std::has_single_bit(++steps_) ? address : marked_;
    return seen;
  }

private:
  uint64_t marked_ = 0;
  uint64_t steps_ = 0;
};

// How far the monotonic clock of a process's time namespace is ahead of the machine's.
time::Duration clock_offset(const char *path) {
  time::Duration offset = 0;
  process::for_each_piece(process::open_at(AT_FDCWD, path).get(), '\n', [&](std::string_view line) {
    int64_t parts[2] = {};
    if (line.starts_with("monotonic")) {
      const char *next = line.data();
      const char *end = next + line.size();
      for (int64_t &part : parts) {
        next = std::from_chars(
                   std::find_if(std::find(next, end, ' '), end, [](char c) { return c != ' '; }),
                   end, part)
                   .ptr;
      }
      offset = parts[0] * time::kSecond + parts[1];
    }
  });
  return offset;
}

// A thread's id in its own pid namespace.
pid_t own_id_of(pid_t pid, pid_t thread) {
  pid_t own = thread;
  const auto status =
      process::open_at(AT_FDCWD, ProcPath("/proc/", pid, "/task/", thread, "/status").c_str());
  process::for_each_piece(status.get(), '\n', [&](std::string_view line) {
    if (line.starts_with("NSpid:")) {
      line.remove_prefix(line.rfind('\t') + 1);
      own = static_cast<pid_t>(process::take_number(line));
    }
  });
  return own;
}

int reason_in(uint64_t state, const core::Layout &layout) {
  return static_cast<int>((state & layout.reason_mask) >> std::countr_zero(layout.reason_mask));
}

// What a scope has from the parent that it looks up at.
struct Given {
  time::Deadline due = time::kNever;
  time::Deadline stopped = time::kNever;
  int reason = 0;
};

Given read_parent(const Memory &memory, const core::Layout &layout, uint64_t node,
                  uint64_t parent) {
  uint64_t state = 0;
  if (parent == 0 || !memory.read(parent + layout.state, &state, sizeof state)) {
    return {};
  }
  const Given given{.due = {std::min(memory.at<int64_t>(parent + layout.deadline),
                                     memory.at<int64_t>(parent + layout.inherited))},
                    .stopped = {memory.at<int64_t>(parent + layout.stopped_at)},
                    .reason = reason_in(state, layout)};
  return memory.at<uint64_t>(node + layout.parent) == parent ? given : Given{};
}

} // namespace

int OpenScopes::read(pid_t pid, time::Deadline hurry_from) {
  const pid_t thread = live_thread_of(pid);
  const int fd =
      process::keeper::open_to_read(AT_FDCWD, ProcPath("/proc/", thread, "/mem").c_str());
  if (fd < 0) {
    return fd == -ENOENT ? -ESRCH : fd;
  }
  const Memory memory{kernel::UniqueFd(fd)};
  find_layouts(process::open_at(AT_FDCWD, ProcPath("/proc/", thread, "/maps").c_str()).get(),
               memory, layouts_);
  if (!has_library()) {
    return 0;
  }
  knows_time_ = !layouts_.warped;
  now_ = time::real_now() + (clock_offset(ProcPath("/proc/", thread, "/timens_offsets").c_str()) -
                             clock_offset("/proc/self/timens_offsets"));
  for (size_t index = 0; index < layouts_.known.size(); ++index) {
    read_stacks(memory, layouts_.known[index], hurry_from);
  }
  if (stacks_.size() != 0) {
    translate_threads(pid);
    std::sort(&stacks_[0], &stacks_[0] + stacks_.size(), [](const auto &a, const auto &b) {
      return std::pair(a.earliest, a.thread) < std::pair(b.earliest, b.thread);
    });
  }
  return 0;
}

void OpenScopes::read_stacks(const Memory &memory, const core::Layout &layout,
                             time::Deadline hurry_from) {
  const auto pointer_at = [&](const void *place) {
    return memory.at<uint64_t>(reinterpret_cast<uint64_t>(place));
  };
  knows_time_ = knows_time_ && pointer_at(layout.virtual_clock) == 0;
  LoopCheck check;
  for (uint64_t stack = pointer_at(layout.first_stack); stack != 0;) {
    uint64_t next = 0;
    if (check.has_looped(stack) || time::real_now() >= hurry_from ||
        !memory.read(stack + layout.next_stack, &next, sizeof next)) {
      complete_ = false;
      return;
    }
    read_stack(memory, layout, std::exchange(stack, next));
  }
}

// The owner doesn't wait for us. A scope counts if it was open both before and after it was read,
// and so was the one around it; otherwise it was over too soon to matter.
void OpenScopes::read_stack(const Memory &memory, const core::Layout &layout, uint64_t address) {
  ScopeStack stack{.thread = memory.at<pid_t>(address + layout.thread),
                   .fiber = memory.at<uint64_t>(address + layout.fiber) != 0,
                   .first = scopes_.size(),
                   .count = 0,
                   .earliest = time::kNever};
  if (stack.thread == 0 && !stack.fiber) {
    return; // left behind by a fork
  }
  const auto is_open = [&](uint64_t node, uint64_t handle) {
    const auto state = memory.at<uint64_t>(node + layout.state);
    return (state & layout.live_mask) != 0 && ((state ^ handle) & layout.generation_mask) == 0;
  };
  char bytes[kLargestNode];
  const auto word = [&](uint32_t offset) {
    uint64_t value = 0;
    std::memcpy(&value, bytes + offset, sizeof value);
    return value;
  };
  const auto number = [&](uint32_t offset) { return static_cast<int64_t>(word(offset)); };
  LoopCheck check;
  uint64_t outer = 0;
  uint64_t outers_handle = 0;
  time::Deadline obeyed = time::kNever;
  time::Deadline stopped = time::kNever;
  for (auto node = memory.at<uint64_t>(address + layout.base + layout.above); node != 0;
       node = word(layout.above)) {
    const auto before = memory.at<uint64_t>(node + layout.state);
    if ((before & layout.live_mask) == 0 || !memory.read(node, bytes, layout.node_size) ||
        ((before ^ word(layout.handle)) & layout.generation_mask) != 0 ||
        word(layout.owner) != address || !is_open(node, word(layout.handle)) ||
        (outer != 0 && !is_open(outer, outers_handle))) {
      break;
    }
    const bool room =
        !check.has_looped(node) && stack.count < CURFEW_DEPTH_MAX && count() < kMostScopes;
    OpenScope *scope = room ? scopes_.add() : nullptr;
    if (scope == nullptr) {
      complete_ = false;
      break;
    }
    scope->id = number(layout.handle);
    scope->start = {number(layout.start)};
    scope->deadline = {number(layout.deadline)};
    scope->idle = number(layout.idle);
    const Given given = read_parent(memory, layout, node, word(layout.parent));
    scope->reason = reason_in(before, layout) != 0 ? reason_in(before, layout) : given.reason;
    scope->shield = outer != 0 && word(layout.outer) == 0;
    std::memcpy(scope->name, bytes + layout.name,
                std::min<size_t>(layout.name_size, CURFEW_NAME_MAX - 1));
    obeyed = std::min({scope->shield ? time::kNever : obeyed, scope->deadline, given.due,
                       time::Deadline{number(layout.inherited)}});
    scope->effective = obeyed;
    stopped = std::min({scope->shield ? time::kNever : stopped, given.stopped,
                        time::Deadline{number(layout.stopped_at)}});
    scope->stopped = stopped;
    stack.earliest = std::min({stack.earliest, obeyed, stopped});
    ++stack.count;
    outer = node;
    outers_handle = word(layout.handle);
  }
  if (ScopeStack *place = stack.count != 0 ? stacks_.add() : nullptr) {
    *place = stack;
  }
}

// In a container, threads have other ids than we know them by.
void OpenScopes::translate_threads(pid_t pid) {
  using process::keeper::Numbers;
  process::keeper::Pages<pid_t> ours;
  if (own_id_of(pid, pid) == pid || !ours.grow_to(process::keeper::kPidLimit)) {
    return;
  }
  const kernel::UniqueFd threads =
      process::open_at(AT_FDCWD, ProcPath("/proc/", pid, "/task").c_str());
  Numbers ids(threads.get(), Numbers::kDirectory);
  for (int id = ids.next(); id >= 0; id = ids.next()) {
    ours[static_cast<size_t>(own_id_of(pid, id)) % ours.size()] = id;
  }
  for (size_t index = 0; index < stacks_.size(); ++index) {
    stacks_[index].thread = ours[static_cast<size_t>(stacks_[index].thread) % ours.size()];
  }
}

std::span<const ScopeStack> OpenScopes::stacks() const {
  return {stacks_.size() != 0 ? &stacks_[0] : nullptr, stacks_.size()};
}

size_t OpenScopes::count_overdue() const {
  size_t late = 0;
  for (size_t index = 0; index < scopes_.size(); ++index) {
    late += overdue(scopes_[index]) > 0 ? 1 : 0;
  }
  return late;
}

} // namespace curfew::command
