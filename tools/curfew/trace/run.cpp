#include "run.h"

#include "candidates.h"
#include "command.h"
#include "event_lines.h"
#include "failure.h"
#include "pins.h"
#include "prometheus.h"
#include "screen.h"
#include "stacks.h"
#include "time/clock.h"
#include "tracer.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace curfew::trace {
namespace {

// A program loads most of its libraries at once, so it is looked at often at first.
constexpr time::Duration kFirstLook = time::kMillisecond;
constexpr time::Duration kSlowestLook = 250 * time::kMillisecond;

class Run {
public:
  explicit Run(const Options &options);
  int to_the_end();

private:
  int ancestor() const;
  int target() const { return command_ ? command_->pid() : options_.pid; }
  bool attach(const ElfFile &file, const std::string &name);
  void attach_if_possible(const MappedFile &file);
  void open_target();
  void attach_at_first();
  void look_at_processes();
  void catch_signals();
  void handle_signal();
  void show(const message &event, const message_with_stack *sample);
  void refresh();
  void watch();
  int report();

  const Options &options_;
  Stacks stacks_;
  Tracer tracer_;
  Screen screen_;
  kernel::UniqueFd signals_;
  sigset_t callers_mask_{};
  kernel::UniqueFd process_;
  std::optional<Command> command_;
  std::optional<int> status_; // a wait status, set when it is time to stop
  bool begun_ = false;
  bool prometheus_failing_ = false;
};

Run::Run(const Options &options)
    : options_(options),
      tracer_(options, ancestor(), [this](auto &event, auto *sample) { show(event, sample); }),
      screen_(options.output) {}

// The tracer adopts its command's orphans, so they stay its descendants.
int Run::ancestor() const {
  if (!options_.follow) {
    return 0;
  }
  return options_.command != nullptr ? getpid() : options_.pid;
}

// A probe that is tied to a process doesn't follow it through fork, so descendants need one that
// fires everywhere, and the BPF program picks them out.
bool Run::attach(const ElfFile &file, const std::string &name) {
  const bool attached = tracer_.attach(file, target() == 0 || options_.follow ? -1 : target());
  if (attached && (options_.verbose || begun_)) {
    say("watching " + shown(name) + (begun_ ? " too, from now on" : ""));
  }
  return attached;
}

// Once the run has begun, one file that can't be probed mustn't cost the counts of the others.
void Run::attach_if_possible(const MappedFile &file) {
  try {
    attach(ElfFile(file.path), file.name);
  } catch (const Failure &failure) {
    if (!begun_) {
      throw;
    }
    say("not watching " + shown(file.name) + ": " + failure.what());
  }
}

void Run::open_target() {
  if (options_.command != nullptr) {
    prctl(PR_SET_CHILD_SUBREAPER, options_.follow ? 1 : 0);
    command_.emplace(options_.command, callers_mask_);
  } else if (options_.pid != 0) {
    if (kill(options_.pid, 0) != 0 && errno == ESRCH) {
      throw Failure("there is no process " + std::to_string(options_.pid));
    }
    process_.reset(static_cast<int>(syscall(SYS_pidfd_open, options_.pid, 0)));
  }
}

void Run::attach_at_first() {
  for (const std::string &path : options_.libraries) {
    const ElfFile file(path);
    if (file.error() != 0) {
      throw Failure("can't read " + shown(path), file.error());
    }
    if (file.sites().empty()) {
      throw Failure(shown(path) + " has no libcurfew probes");
    }
    attach(file, path);
  }
  if (options_.libraries.empty() && (options_.pid == 0 || options_.follow)) {
    for (const Paths &paths :
         {own_libraries(), command_ ? files_of_command(options_.command[0]) : Paths()}) {
      for (const std::string &path : paths) {
        attach(ElfFile(path), path);
      }
    }
  }
  look_at_processes();
  if (!tracer_.is_attached() && !command_) {
    throw Failure((options_.pid != 0
                       ? "process " + std::to_string(options_.pid) + " has no libcurfew probes"
                       : std::string("libcurfew.so isn't installed beside the tracer")) +
                  ": --lib names a file that has them");
  }
}

// Finds the libraries that have been loaded, and the programs started, since the last look.
void Run::look_at_processes() {
  if (target() == 0) {
    return;
  }
  for (const int pid : options_.follow ? family_of(ancestor()) : std::vector{target()}) {
    if (options_.stack) {
      stacks_.remember(pid);
    }
    if (options_.libraries.empty()) {
      for (const MappedFile &file : code_of_process(pid)) {
        attach_if_possible(file);
      }
    }
  }
}

// SIGPIPE is among them so that a closed output is an error like any other.
void Run::catch_signals() {
  sigset_t caught;
  sigemptyset(&caught);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH, SIGPIPE}) {
    struct sigaction callers {};
    if (sigaction(number, nullptr, &callers) == 0 && callers.sa_handler != SIG_IGN) {
      sigaddset(&caught, number);
    }
  }
  sigaddset(&caught, SIGCHLD);
  sigprocmask(SIG_BLOCK, &caught, &callers_mask_);
  signals_.reset(signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!signals_) {
    throw Failure("can't catch signals", errno);
  }
}

void Run::handle_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.get(), &signal, sizeof signal) != sizeof signal) {
    return;
  }
  const auto number = static_cast<int>(signal.ssi_signo);
  if (number == SIGTSTP) {
    screen_.hide_panel();
    raise(SIGSTOP);
  } else if (number == SIGWINCH) {
    refresh();
  } else if (number == SIGCHLD || number == SIGPIPE) {
    status_ = command_ ? command_->reap() : std::nullopt;
  } else if (!command_) {
    status_ = 0;
  } else if (signal.ssi_code != SI_KERNEL || number == SIGHUP) { // a key reaches it by itself
    kill(command_->pid(), number);
  }
}

void Run::show(const message &event, const message_with_stack *sample) {
  const Lines frames = sample != nullptr ? stacks_.frames_of(*sample) : Lines();
  screen_.print(options_.json ? Lines{json_of_event(event, sample != nullptr ? &frames : nullptr)}
                              : text_of_event(event, frames));
}

void Run::refresh() {
  if (!options_.json && screen_.can_show_panel()) {
    screen_.show_panel(table_of(tracer_.tally()));
  }
  if (options_.prometheus.empty()) {
    return;
  }
  try {
    write_prometheus(options_.prometheus, tracer_.tally());
    prometheus_failing_ = false;
  } catch (const Failure &failure) { // a full disk may clear, so it isn't the end
    if (!std::exchange(prometheus_failing_, true)) {
      say(failure.what());
    }
  }
}

void Run::watch() {
  const time::Deadline end = time::after(options_.duration);
  time::Deadline next_refresh = time::after(options_.interval);
  time::Duration between_looks = kFirstLook;
  time::Deadline next_look = time::after(between_looks);
  while (!status_) {
    pollfd fds[] = {
        {signals_.get(), POLLIN, 0}, {tracer_.events_fd(), POLLIN, 0}, {process_.get(), POLLIN, 0}};
    const timespec wait =
        time::to_timespec(time::remaining(std::min({end, next_refresh, next_look})));
    ppoll(fds, std::size(fds), &wait, nullptr);
    tracer_.receive(false);
    handle_signal();
    const time::Deadline now = time::now();
    const bool gone =
        fds[2].revents != 0 || (options_.pid != 0 && !process_ && kill(options_.pid, 0) != 0);
    if (gone || now >= end || (!command_ && screen_.flush() != 0)) {
      status_ = 0;
    }
    if (now >= next_look && !status_) {
      look_at_processes();
      between_looks = std::min(between_looks + between_looks / 2, kSlowestLook);
      next_look = time::after(between_looks);
    }
    if (now >= next_refresh) {
      refresh();
      next_refresh = time::after(options_.interval);
    }
  }
}

int Run::report() {
  tracer_.detach();
  tracer_.receive(true);
  screen_.hide_panel();
  const Tally tally = tracer_.tally();
  screen_.print(options_.json ? json_of(tally) : table_of(tally));
  if (!options_.prometheus.empty()) {
    write_prometheus(options_.prometheus, tally);
  }
  if (const int error = screen_.flush(); error != 0 && error != EPIPE) {
    throw Failure("can't write the report", error);
  }
  return status_.value_or(0);
}

int Run::to_the_end() {
  if (!options_.prometheus.empty()) {
    write_prometheus(options_.prometheus, {});
  }
  catch_signals();
  open_target();
  attach_at_first();
  if (options_.action == Options::Action::kPin) {
    pin(options_.pin_folder, tracer_.objects());
    say("pinned in " + shown(options_.pin_folder) +
        "; to read: bpftool map dump name curfew_outcomes");
    if (!command_) {
      return 0;
    }
  }
  if (command_) {
    command_->release();
  } else {
    say("attached; Ctrl-C stops");
  }
  begun_ = true;
  watch();
  return report();
}

} // namespace

int run(const Options &options) {
  const int wait_status = Run(options).to_the_end();
  return end_as(wait_status);
}

} // namespace curfew::trace
