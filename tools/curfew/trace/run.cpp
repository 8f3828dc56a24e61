#include "run.h"

#include "anchor.h"
#include "candidates.h"
#include "command.h"
#include "event_lines.h"
#include "failure.h"
#include "inspect/unwinder.h"
#include "pins.h"
#include "prometheus.h"
#include "screen.h"
#include "silence.h"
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
constexpr time::Duration kTimeToEnd = 20 * time::kMillisecond;

class Run {
public:
  explicit Run(const Options &options);
  int to_the_end();

private:
  int ancestor() const;
  int target() const { return command_ ? command_->pid() : options_.pid; }
  bool attach(ElfFile file, const std::string &name);
  void attach_if_possible(const MappedFile &file);
  void open_target();
  void attach_at_first();
  void look_at_processes();
  bool keep_anchored();
  Lines frames_of(const message_with_stack &sample);
  Lines reasons_if_silent(const Tally &tally) const;
  void catch_signals();
  void handle_signal();
  void show(const message &event, const message_with_stack *sample);
  void refresh();
  void refresh_prometheus();
  void watch();
  int report();

  const Options &options_;
  command::Unwinder stacks_;
  Tracer tracer_;
  Screen screen_;
  kernel::UniqueFd signals_;
  sigset_t callers_mask_{};
  kernel::UniqueFd process_;
  std::optional<Command> command_;
  std::optional<int> status_; // a wait status, set when it is time to stop
  std::optional<Anchor> anchor_;
  time::Deadline tell_of_move_ = time::kNever;
  bool found_library_ = false;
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
bool Run::attach(ElfFile file, const std::string &name) {
  const bool attached = tracer_.attach(std::move(file), anchor_ ? anchor_->thread() : -1);
  if (attached && (options_.verbose || begun_)) {
    say("watching " + shown(name) + (begun_ ? " too, from now on" : ""));
  }
  return attached;
}

// Once the run has begun, one file that can't be probed mustn't cost the counts of the others.
void Run::attach_if_possible(const MappedFile &file) {
  try {
    ElfFile elf(file.path);
    const auto identity = elf.identity();
    attach(std::move(elf), file.name);
    found_library_ = found_library_ || tracer_.probes(identity);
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
  if (target() != 0 && !options_.follow) {
    anchor_.emplace(target());
  }
}

void Run::attach_at_first() {
  for (const std::string &path : options_.libraries) {
    ElfFile file(path);
    if (file.error() != 0) {
      throw Failure("can't read " + shown(path), file.error());
    }
    if (file.sites().empty()) {
      throw Failure(shown(path) + " has no libcurfew probes");
    }
    attach(std::move(file), path);
    found_library_ = true;
  }
  if (options_.libraries.empty() && (options_.pid == 0 || options_.follow)) {
    for (const std::string &path : own_libraries()) {
      attach(ElfFile(path), path);
    }
    for (const std::string &path : command_ ? files_of_command(options_.command[0]) : Paths()) {
      attach_if_possible({path, path});
    }
  }
  look_at_processes();
  if (!tracer_.has_probes() && !command_) {
    throw Failure((options_.pid != 0
                       ? "process " + std::to_string(options_.pid) + " has no libcurfew probes"
                       : std::string("libcurfew.so isn't installed beside the tracer")) +
                  ": --lib names a file that has them" +
                  (options_.pid != 0 ? std::string("; ") + kForOtherPrograms : ""));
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

// Returns whether the probes have had to move. At the end of a process its threads go one by one,
// which is no cause for a note; so that waits to see whether the process lives on.
bool Run::keep_anchored() {
  if (time::now() >= tell_of_move_) {
    say("its first thread has ended, or another has called exec; events of that moment may be "
        "missing");
    tell_of_move_ = time::kNever;
  }
  if (!anchor_ || !anchor_->has_ended()) {
    return false;
  }
  anchor_.emplace(target());
  if (!anchor_->has_ended() && tracer_.move_to(anchor_->thread())) {
    tell_of_move_ = std::min(tell_of_move_, time::after(kTimeToEnd));
  }
  return true;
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

Lines Run::frames_of(const message_with_stack &sample) {
  Lines frames = stacks_.frames_of({static_cast<int>(sample.message.pid),
                                    sample.registers,
                                    sample.stack_start,
                                    {sample.stack[0], sample.stack_size}});
  // The making of the event is of no interest.
  frames.erase(frames.begin(), std::ranges::find_if(frames, [](const std::string &frame) {
                 return !frame.starts_with("curfew::") && !frame.starts_with("? (libcurfew");
               }));
  return frames;
}

Lines Run::reasons_if_silent(const Tally &tally) const {
  return tally.rows.empty() ? reasons_for({found_library_, tracer_.has_doubtful_probe()}, options_)
                            : Lines();
}

void Run::show(const message &event, const message_with_stack *sample) {
  const Lines frames = sample != nullptr ? frames_of(*sample) : Lines();
  screen_.print(options_.json ? Lines{json_of_event(event, sample != nullptr ? &frames : nullptr)}
                              : text_of_event(event, frames));
}

void Run::refresh() {
  if (!options_.json && screen_.can_show_panel()) {
    const Tally tally = tracer_.tally();
    Lines panel = table_of(tally);
    std::ranges::copy(reasons_if_silent(tally), std::back_inserter(panel));
    screen_.show_panel(panel);
  }
  refresh_prometheus();
}

// A run that never started leaves the last one's file as it was.
void Run::refresh_prometheus() {
  if (options_.prometheus.empty() || (command_ && !command_->has_started())) {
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
    pollfd fds[] = {{signals_.get(), POLLIN, 0},
                    {tracer_.events_fd(), POLLIN, 0},
                    {process_.get(), POLLIN, 0},
                    {anchor_ ? anchor_->fd() : -1, 0, 0}};
    const timespec wait =
        time::to_timespec(time::remaining(std::min({end, next_refresh, next_look, tell_of_move_})));
    ppoll(fds, std::size(fds), &wait, nullptr);
    tracer_.receive(false);
    handle_signal();
    const time::Deadline now = time::now();
    const bool gone =
        fds[2].revents != 0 || (options_.pid != 0 && !process_ && kill(options_.pid, 0) != 0);
    if (gone || now >= end || (!command_ && screen_.flush() != 0)) {
      status_ = 0;
    }
    if (!status_ && keep_anchored()) {
      between_looks = kFirstLook;
      next_look = now;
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
  if (command_ && !command_->has_started()) {
    return status_.value_or(0);
  }
  for (const std::string &reason : reasons_if_silent(tally)) {
    say("no events: " + reason);
  }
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
    check_prometheus(options_.prometheus);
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
  }
  refresh_prometheus();
  if (!command_) {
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
