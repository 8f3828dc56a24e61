#include "run.h"

#include "detach.h"
#include "kernel/pidfd.h"
#include "launch/child.h"
#include "log.h"
#include "preload/rules/spelling.h"
#include "preload/text/messages.h"
#include "supervise.h"
#include "time/clock.h"
#include "watcher/access.h"
#include "watcher/proc.h"
#include "watcher/watcher.h"

#include <csignal>
#include <poll.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

// The most that the kernel passes to a program in one variable.
constexpr size_t kLongestVariable = size_t{128} * 1024 - 32;

int fail(const char *what) {
  launch::complain(what, ": ", std::strerror(errno));
  return launch::kLauncherFailed;
}

bool pass_on(const rules::Settings &settings) {
  static constinit std::array<char, kLongestVariable> buffer{};
  text::Writer words(buffer);
  rules::print_words(settings, words);
  errno = E2BIG;
  if (words.cut_short() || setenv(rules::kVariable, words.c_str(), 1) != 0) {
    fail("can't pass the rules on");
    return false;
  }
  return true;
}

// In memory that has no name, so it goes with the last process that has it, however that ends.
rules::Waits *map_table(int fd) {
  void *memory = fd < 0 || ftruncate(fd, sizeof(rules::Waits)) == 0
                     ? mmap(nullptr, sizeof(rules::Waits), PROT_READ | PROT_WRITE,
                            MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0)
                     : MAP_FAILED;
  if (memory == MAP_FAILED) {
    return nullptr;
  }
  auto *waits = static_cast<rules::Waits *>(memory);
  waits->create();
  return waits;
}

// Prints what is to be, and returns the status that stands in for any other.
std::optional<int> conclude(const rules::Waits &waits, const rules::Settings &settings) {
  if (settings.observe) {
    print_table(waits, settings);
  }
  return waits.has_expiry() && settings.error_exitcode
             ? std::optional(static_cast<int>(*settings.error_exitcode))
             : std::nullopt;
}

bool is_below_a_watcher() {
  const char *outer = std::getenv(rules::kVariable);
  return outer != nullptr && std::strstr(outer, "filters=") != nullptr;
}

} // namespace

int start(char **command, rules::Settings &settings, bool watches) {
  const bool reports = settings.observe || settings.error_exitcode;
  // An outer watcher leaves alone what has another's mark, or else what is below another watcher.
  const bool needs_mark = watches || mark_of(getpid()) != Mark::kNone || is_below_a_watcher();
  const Mark mark = needs_mark ? take_new_mark() : Mark::kNone;
  const bool stays =
      reports || (needs_mark && mark == Mark::kNone) || (watches && reaches_only_descendants());
  if (!watches && !stays) {
    return pass_on(settings) ? launch::become(command) : launch::kLauncherFailed;
  }
  // The shim opens the table through /proc, which leaves the program's own fds as they were.
  const kernel::UniqueFd fd(
      reports ? kernel::adopt_internal(memfd_create("curfew-waits", MFD_CLOEXEC))->release() : -1);
  rules::Waits *waits = fd || !reports ? map_table(fd.get()) : nullptr;
  if (waits == nullptr) {
    return fail("can't make the table of waits");
  }
  if (reports) {
    text::Writer(settings.table)
        << ProcPath(getpid(), "fd/", static_cast<uint64_t>(fd.get())).view();
  }
  if (watches) {
    settings.filters = number_after(read_file("/proc/self/status"), "\nSeccomp_filters:", 10);
  }
  if (!pass_on(settings)) {
    return launch::kLauncherFailed;
  }
  if (!stays) {
    errno = -detach_watcher(mark, settings, *waits);
    return errno == 0 ? launch::become(command) : fail("can't start the watcher");
  }
  const int status = supervise({command, settings, *waits, fd.get(), watches, mark});
  const std::optional<int> instead = conclude(*waits, settings);
  return instead ? *instead : launch::end_as(status);
}

int attach(pid_t pid, const rules::Settings &settings) {
  sigset_t endings;
  sigemptyset(&endings);
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) {
    if (struct sigaction action{};
        sigaction(signal, nullptr, &action) == 0 && action.sa_handler != SIG_IGN) {
      sigaddset(&endings, signal);
    }
  }
  sigprocmask(SIG_BLOCK, &endings, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  const kernel::UniqueFd signals(signalfd(-1, &endings, SFD_CLOEXEC));
  auto process = kernel::open_pidfd(pid);
  rules::Waits *waits = map_table(-1);
  if (!signals || !process || waits == nullptr) {
    return fail("can't watch the process");
  }
  open_sinks();
  Watcher watcher({.root = pid}, settings, *waits);
  pollfd ends[] = {{process->get(), POLLIN, 0}, {signals.get(), POLLIN, 0}};
  for (timespec pause{}; ppoll(ends, std::size(ends), &pause, nullptr) <= 0;) {
    pause = time::to_timespec(time::remaining(watcher.look()));
  }
  drain_sinks();
  // A thread may still be using the watcher.
  _exit(conclude(*waits, settings).value_or(0));
}

} // namespace curfew::inject
