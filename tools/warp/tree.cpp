#include "tree.h"

#include "kernel/fd.h"
#include "preload/launch/messages.h"
#include "preload/warp/directory.h"
#include "preload/warp/slot.h"
#include "reach.h"

#include <cstdlib>
#include <cstring>
#include <poll.h>

namespace curfew::warp {
namespace {

using ProcPath = text::Text<96>;

kernel::UniqueFd open_file(ThreadId id, std::string_view file) {
  ProcPath path;
  path << "/proc/" << static_cast<uint64_t>(id.process) << "/task/"
       << static_cast<uint64_t>(id.thread) << "/" << file;
  return kernel::UniqueFd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
}

// Whether a failure to read /proc hides something, as it does unless the thread has gone.
bool hides_something(int error) {
  static constinit bool warned = false;
  const bool hides = error != 0 && error != ENOENT && error != ESRCH;
  if (hides && !std::exchange(warned, true)) {
    launch::complain("warning: can't see the whole tree in /proc, and the clock won't jump while "
                     "that lasts: ",
                     std::strerror(error));
  }
  return hides;
}

// The text lasts until the next call. If the file can't be read, it is empty and errno is set.
const char *read_file(ThreadId id, std::string_view file) {
  static std::array<char, size_t{1024} * 1024> buffer; // a status file lists up to 65,536 groups
  errno = 0;
  const kernel::UniqueFd fd = open_file(id, file);
  const ssize_t size = fd ? read(fd.get(), buffer.data(), buffer.size() - 1) : 0;
  buffer[static_cast<size_t>(std::max<ssize_t>(size, 0))] = '\0';
  return buffer.data();
}

// A thread shows as asleep a little before it is, and can be preempted there. This file waits until
// it has left the run queue. Without the right to read it, the state has to do.
bool has_left_processor(ThreadId id) {
  return !text::starts_with(read_file(id, "syscall"), "running");
}

// Returns 0 or an errno.
template <class Visit> int for_each_child(ThreadId id, Visit visit) {
  const kernel::UniqueFd list = open_file(id, "children");
  if (!list) {
    return errno;
  }
  char chunk[512];
  pid_t child = 0;
  ssize_t size = 0;
  while ((size = read(list.get(), chunk, sizeof chunk)) > 0) {
    for (const char c : std::span(chunk, static_cast<size_t>(size))) {
      if (c != ' ') {
        child = child * 10 + (c - '0');
      } else {
        visit(std::exchange(child, 0));
      }
    }
  }
  return size < 0 ? errno : 0;
}

// Calls `visit(ThreadId)` for every thread below `parent`, until it returns false. Returns whether
// it got through them all.
template <class Visit> bool walk_below(ThreadId parent, Visit &visit) {
  bool going = true;
  const auto descend = [&](ThreadId id) { going = going && visit(id) && walk_below(id, visit); };
  const int error = for_each_child(parent, [&](pid_t child) {
    descend({child, child});
    if (!going) {
      return;
    }
    ProcPath threads;
    threads << "/proc/" << static_cast<uint64_t>(child) << "/task";
    const int listed = for_each_number(threads.c_str(), [&](pid_t thread) {
      if (thread != child) {
        descend({child, thread});
      }
    });
    going = going && !hides_something(-listed);
  });
  return going && !hides_something(error);
}

// The launcher is a subreaper, so orphans stay below it.
ThreadId launcher() { return {getpid(), getpid()}; }

// Calls `visit(pid_t, int fd, const char *target)` for every fd in the tree, until it returns
// false. The target is cut short. Returns whether it got through them all.
template <class Visit> bool for_each_open_file(Visit visit) {
  auto visit_process = [&](ThreadId id) {
    bool going = true;
    ProcPath folder;
    folder << "/proc/" << static_cast<uint64_t>(id.process) << "/fd";
    if (id.thread == id.process) {
      for_each_number(folder.c_str(), [&](int fd) {
        ProcPath path;
        path << folder.view() << "/" << static_cast<uint64_t>(fd);
        char target[32] = {};
        if (going && readlink(path.c_str(), target, sizeof target - 1) > 0) {
          going = visit(id.process, fd, target);
        }
      });
    }
    return going;
  };
  return walk_below(launcher(), visit_process);
}

} // namespace

ThreadStatus status_of(ThreadId id) {
  const char *file = read_file(id, "status");
  const auto field = [&](const char *label) {
    const char *found = std::strstr(file, label);
    return found != nullptr ? found + std::strlen(label) : "";
  };
  const auto number = [&](const char *label, int base) {
    return std::strtoull(field(label), nullptr, base);
  };
  ThreadStatus status;
  if (*file != '\0') {
    std::string_view name = field("Name:\t");
    text::Writer(status.name) << text::take_until(name, "\n");
    status.state = *field("\nState:\t");
    status.parent = static_cast<pid_t>(number("\nPPid:", 10));
    status.switches =
        number("\nvoluntary_ctxt_switches:", 10) + number("\nnonvoluntary_ctxt_switches:", 10);
    const uint64_t handled = number("\nSigCgt:", 16) & ~number("\nSigBlk:", 16);
    status.takes_kicks = (handled >> (kKickSignal - 1) & 1) != 0;
  } else if (hides_something(errno)) {
    status.state = '?';
  }
  return status;
}

bool can_list_children() { return static_cast<bool>(open_file(launcher(), "children")); }

bool is_descendant(pid_t process) {
  const pid_t self = getpid();
  while (process > 1 && process != self) {
    process = status_of({process, process}).parent;
  }
  return process == self;
}

bool tree_holds_socket(std::span<const uint32_t> inodes) {
  return !for_each_open_file([&](pid_t /*process*/, int /*fd*/, const char *target) {
    constexpr std::string_view kPrefix = "socket:[";
    return !text::starts_with(target, kPrefix) ||
           std::ranges::count(inodes, std::strtoul(target + kPrefix.size(), nullptr, 10)) == 0;
  });
}

void deliver_terminal_input() {
  for_each_open_file([](pid_t process, int fd, const char *target) {
    if (text::starts_with(target, "/dev/pt") || std::strcmp(target, "/dev/tty") == 0) {
      const kernel::UniqueFd owner(static_cast<int>(raw(SYS_pidfd_open, process, 0)));
      const kernel::UniqueFd copy(static_cast<int>(raw(SYS_pidfd_getfd, owner.get(), fd, 0)));
      // A poll that finds no input waits for the kernel thread, and then looks again.
      pollfd polled{.fd = copy.get(), .events = POLLIN, .revents = 0};
      poll(&polled, 1, 0);
    }
    return true;
  });
}

Survey::Survey(Pass pass) {
  const auto mix = [this](uint64_t value) {
    digest = (digest ^ value) * 0x9e37'79b9'7f4a'7c15;
    digest ^= digest >> 32;
  };
  auto is_blocked = [&](ThreadId id) {
    // In this order, so that a switch that the first step waited for is counted by the second.
    const bool off_processor = pass == Pass::kFirst || has_left_processor(id);
    const ThreadStatus status = status_of(id);
    if (!status.is_blocked() || (!off_processor && !status.is_dead())) {
      busy = id;
      return false;
    }
    if (pass == Pass::kConfirming && id.thread == id.process && !status.is_dead()) {
      check_process(id.process, status.name.data());
    }
    mix(static_cast<uint64_t>(id.thread));
    mix(status.switches);
    return true;
  };
  all_blocked = walk_below(launcher(), is_blocked);
}

} // namespace curfew::warp
