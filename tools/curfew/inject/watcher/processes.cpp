#include "processes.h"

#include "proc.h"

#include <fcntl.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

// Empty if it has ended.
std::optional<Process> describe(pid_t pid) {
  constexpr int kFromParentToStart = 17;
  const std::string_view stat = read_file(ProcPath(pid, "stat").c_str());
  const size_t name_end = stat.rfind(')');
  std::string_view fields = text::after(text::after(stat, name_end), 2);
  const std::string_view state = text::take_until(fields, " ");
  if (state.empty() || state == "Z" || state == "X") {
    return std::nullopt;
  }
  const auto next = [&] { return text::to_number(text::take_until(fields, " ")).value_or(0); };
  Process process{.pid = pid, .parent = static_cast<pid_t>(next())};
  for (int skipped = 0; skipped < kFromParentToStart; ++skipped) {
    next();
  }
  process.started = next();
  text::Writer(process.name) << text::after(text::first(stat, name_end), stat.find('(') + 1);
  return process;
}

List<pid_t> children_of(pid_t parent) {
  List<pid_t> children;
  const auto list = [&](int /*folder*/, const char *thread, int /*id*/) {
    for (auto rest = read_file(ProcPath(parent, "task/", thread, "/children").c_str());
         !rest.empty();) {
      if (const auto child = text::to_number(text::take_until(rest, " "))) {
        children.insert(children.end(), static_cast<pid_t>(*child));
      }
    }
  };
  for_each_numbered(ProcPath(parent, "task").c_str(), list);
  return children;
}

} // namespace

Processes::Processes(const Tree &tree)
    : mark_(tree.mark), below_self_(tree.root == 0),
      kernel_lists_children_(access("/proc/thread-self/children", R_OK) == 0) {
  if (const auto process = below_self_ ? std::nullopt : describe(tree.root)) {
    members_.insert(members_.end(), *process);
  }
}

const Process *Processes::find(pid_t pid) const {
  const Process *place = std::ranges::lower_bound(members_, pid, {}, &Process::pid);
  return place != members_.end() && place->pid == pid ? place : nullptr;
}

bool Processes::is_anothers(const Process &process) const {
  if (mark_ == Mark::kNone && !below_self_) {
    return false;
  }
  const Mark mark = mark_of(process.pid);
  return (mark != Mark::kNone && mark != mark_) ||
         std::string_view(process.name.data()) == kWatcherName;
}

// Its parent is checked again, in case the pid has gone to a stranger since it was listed.
void Processes::add(pid_t pid, pid_t parent) {
  const auto process = pid != getpid() && find(pid) == nullptr ? describe(pid) : std::nullopt;
  if (process && process->parent == parent && !is_anothers(*process)) {
    members_.insert(std::ranges::lower_bound(members_, pid, {}, &Process::pid), *process);
    unvisited_.insert(unvisited_.end(), pid);
  }
}

void Processes::add_children(pid_t parent) {
  for (const pid_t child : children_of(parent)) {
    add(child, parent);
  }
}

// The watcher is an orphan of the same tree, so whoever adopted it adopts the others too. Returns
// false if /proc hides that process.
bool Processes::add_orphans() {
  const pid_t reaper = getppid();
  List<pid_t> siblings = children_of(reaper);
  const bool is_shown = siblings.size() != 0;
  siblings.remove_if([&](pid_t pid) {
    if (std::ranges::binary_search(strangers_, pid) || mark_of(pid) != mark_) {
      return false;
    }
    add(pid, reaper);
    return true;
  });
  std::ranges::sort(siblings);
  strangers_.clear();
  for (const pid_t pid : siblings) {
    strangers_.insert(strangers_.end(), pid);
  }
  return is_shown;
}

// A child with a lower pid than its new parent is found by the next search.
void Processes::add_by_search() {
  for_each_numbered("/proc", [&](int /*folder*/, const char * /*name*/, pid_t pid) {
    const auto process = describe(pid);
    if (process && (find(process->parent) != nullptr ||
                    (below_self_ ? process->parent == getpid()
                                 : mark_ != Mark::kNone && mark_of(pid) == mark_))) {
      add(pid, process->parent);
    }
  });
}

List<Process> &Processes::refresh() {
  members_.remove_if([&](Process &member) {
    const auto now = describe(member.pid);
    if (!now || now->started != member.started || is_anothers(*now)) {
      return true;
    }
    member.name = now->name;
    member.shimmed.reset();
    unvisited_.insert(unvisited_.end(), member.pid);
    return false;
  });
  if (kernel_lists_children_ && (below_self_ || mark_ == Mark::kNone || add_orphans())) {
    if (below_self_) {
      add_children(getpid());
    }
    for (size_t i = 0; i < unvisited_.size(); ++i) {
      add_children(unvisited_.begin()[i]);
    }
  } else {
    add_by_search();
  }
  unvisited_.clear();
  return members_;
}

bool is_excepted(const Process &process, const rules::Settings &settings) {
  std::array<char, PATH_MAX> file{};
  return !settings.excepted().empty() &&
         (settings.excepts(process.name.data()) ||
          settings.excepts(read_link(AT_FDCWD, ProcPath(process.pid, "exe").c_str(), file)) ||
          settings.excepts(read_file(ProcPath(process.pid, "cmdline").c_str()).data()));
}

bool has_shim(const Process &process) {
  if (!process.shimmed) {
    const std::string_view maps = read_file(ProcPath(process.pid, "maps").c_str());
    process.shimmed = maps.find("/libcurfew-preload.so") != std::string_view::npos;
  }
  return *process.shimmed;
}

bool shares_our_network(pid_t pid) {
  std::array<char, 32> ours{};
  std::array<char, 32> theirs{};
  return read_link(AT_FDCWD, "/proc/self/ns/net", ours) ==
         read_link(AT_FDCWD, ProcPath(pid, "ns/net").c_str(), theirs);
}

} // namespace curfew::inject
