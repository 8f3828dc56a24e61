// `curfew scopes`: lists the open scopes of a running process.
#include "listing.h"
#include "options.h"
#include "output/messages.h"
#include "process/procfs.h"
#include "time/clock.h"

#include <csignal>
#include <cstring>
#include <sys/ioctl.h>

namespace curfew::command {
namespace {

constexpr time::Duration kLongestRead = 10 * time::kSecond;

// A view that is drawn again in place, on the terminal's other screen, with long lines cut.
class LiveView {
public:
  explicit LiveView(bool wanted) {
    const char *type = std::getenv("TERM");
    usable_ = wanted && type != nullptr && std::strcmp(type, "dumb") != 0 && terminal_rows() > 2;
  }
  LiveView(const LiveView &) = delete;
  ~LiveView() { close(); }

  size_t rows() const { return usable_ ? std::max<size_t>(terminal_rows(), 3) - 1 : SIZE_MAX; }
  void show(std::string_view text) {
    if (usable_) {
      std::fputs(std::exchange(open_, true) ? "" : "\033[?1049h\033[?7l", stdout);
      std::fputs("\033[H\033[J", stdout);
    }
    std::fwrite(text.data(), 1, text.size(), stdout);
  }
  void close() {
    std::fputs(std::exchange(open_, false) ? "\033[?7h\033[?1049l" : "", stdout);
    std::fflush(stdout);
  }

private:
  static size_t terminal_rows() {
    winsize size{};
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 ? size.ws_row : 0;
  }

  bool usable_ = false;
  bool open_ = false;
};

int explain(pid_t pid, int error, const OpenScopes &open) {
  if (error == -ESRCH) {
    say("there is no running process %d", pid);
  } else if (error == -EACCES || error == -EPERM) {
    say("no permission to read the memory of process %d: be root or have CAP_SYS_PTRACE; its own "
        "user may too, where kernel.yama.ptrace_scope is 0",
        pid);
  } else if (error != 0) {
    say("can't read the memory of process %d: %s", pid, std::strerror(-error));
  } else if (open.has_unreadable_library()) {
    say("the libcurfew in process %d can't be read by this version: use the curfew that came with "
        "it, or restart the process with this one's library",
        pid);
  } else {
    say("process %d doesn't use libcurfew, so it has no scopes; if it is a wrapper, try its "
        "children (pgrep -P %d)",
        pid, pid);
  }
  return kExitFailure;
}

class Viewer {
public:
  explicit Viewer(const ScopesOptions &options)
      : options_(options), view_(options.watch && !options.json) {}

  int run() {
    std::optional<int> status;
    for (bool first = true; !status; first = false) {
      status = look(first);
      if (!status && (!options_.watch || std::fflush(stdout) != 0 || !pause())) {
        status = 0;
      }
    }
    view_.close();
    return finish_output(*status);
  }

  // Signals are taken between looks, so that the terminal is put back and no thread left stopped.
  void hold_signals() {
    for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGTSTP, SIGWINCH}) {
      struct sigaction callers {};
      if (sigaction(number, nullptr, &callers) == 0 && callers.sa_handler != SIG_IGN &&
          (options_.watch || number == SIGTSTP)) {
        sigaddset(&held_, number);
      }
    }
    sigprocmask(SIG_BLOCK, &held_, nullptr);
  }

private:
  // Returns the exit status, if this is the end. Once a watch has begun, a process with no library
  // may be in the middle of an exec.
  std::optional<int> look(bool first) {
    const std::optional<process::Stat> stat = process::stat_of(options_.pid);
    const bool alive = stat && stat->alive() && (first || stat->start_time == started_);
    OpenScopes open;
    const int error = alive ? open.read(options_.pid, time::after(kLongestRead)) : -ESRCH;
    if (!stat || error != 0 || (first && !open.has_library())) {
      view_.close();
      if (first || error != -ESRCH) {
        return explain(options_.pid, error, open);
      }
      say("process %d has ended", options_.pid);
      return 0;
    }
    started_ = stat->start_time;
    const Listing listing{options_.pid, stat->name, open, options_.stack ? &unwinder_ : nullptr};
    Text text;
    if (options_.json) {
      listing.put_json(text.file());
    } else {
      listing.put_text(text.file(), view_.rows());
    }
    view_.show(text.view());
    return std::nullopt;
  }

  // Returns false if it is time to stop.
  bool pause() {
    const timespec length = time::to_timespec(options_.interval);
    const int signal = sigtimedwait(&held_, nullptr, &length);
    if (signal == SIGTSTP) {
      view_.close();
      std::raise(SIGSTOP);
    }
    return signal < 0 || signal == SIGTSTP || signal == SIGWINCH;
  }

  const ScopesOptions &options_;
  LiveView view_;
  Unwinder unwinder_;
  sigset_t held_{};
  uint64_t started_ = 0;
};

int scopes_main(int argc, char **argv) {
  ScopesOptions options;
  if (const std::optional<int> status = read_scopes_options(argc, argv, options)) {
    return *status;
  }
  if (options.stack && !kCanUnwind) {
    say("--stack wasn't built into this copy: install libdw-dev and configure libcurfew again");
    return kExitFailure;
  }
  if (process::pid_in_proc() != getpid()) {
    say("/proc isn't mounted, or belongs to another pid namespace: mount -t proc proc /proc");
    return kExitFailure;
  }
  Viewer viewer(options);
  viewer.hold_signals();
  return viewer.run();
}

} // namespace
} // namespace curfew::command

int main(int argc, char **argv) {
  using namespace curfew::command;
  set_program_name("curfew scopes");
  const int status = scopes_main(argc, argv);
  flush_messages();
  return status;
}
