#include "supervise.h"

#include "launch/child.h"
#include "log.h"
#include "preload/text/messages.h"
#include "preload/text/slices.h"
#include "streams.h"
#include "time/clock.h"
#include "watcher/watcher.h"

#include <csignal>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

constexpr int kFailedStatus = launch::kLauncherFailed << 8;

// What the launcher and the watcher tell each other.
struct Note {
  enum Kind : int { kSignal, kStarted, kEnded, kStaying };

  Kind kind;
  int number; // a signal, the program's pid, or its wait status
  pid_t sender = 0;
};

// What the program inherits, and the other two change.
struct Inherited {
  sigset_t mask{};
  struct sigaction on_child {};
};

// A pipe whose closing has the kernel kill the program. In the end only the launcher holds it.
// PR_SET_PDEATHSIG would tie the program to the watcher instead.
class Tether {
public:
  Tether() {
    int ends[2] = {-1, -1};
    if (pipe2(ends, O_CLOEXEC) == 0) {
      ends_[0] = lift(ends[0]);
      ends_[1] = lift(ends[1]);
    }
  }

  explicit operator bool() const { return ends_[0] && ends_[1]; }
  int fd(size_t end) const { return ends_[end].get(); }

  // Whichever end closes first, the other sends the signal.
  void tie_this_process() const {
    for (const kernel::UniqueFd &end : ends_) {
      fcntl(end.get(), F_SETOWN, getpid());
      fcntl(end.get(), F_SETSIG, SIGKILL);
      fcntl(end.get(), F_SETFL, O_ASYNC);
    }
  }

private:
  static kernel::UniqueFd lift(int fd) {
    auto lifted = kernel::adopt_internal(fd);
    return lifted ? std::move(*lifted) : kernel::UniqueFd();
  }

  std::array<kernel::UniqueFd, 2> ends_;
};

// Either end: the signals that this process gets, and the notes from the other.
class Post {
public:
  Post(kernel::UniqueFd channel, const sigset_t &signals)
      : channel_(std::move(channel)),
        signals_(
            kernel::adopt_internal(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK))->release()) {
  }

  bool is_open() const { return static_cast<bool>(channel_); }
  void close() { channel_.reset(); }
  bool send(Note note) const {
    return ::send(channel_.get(), &note, sizeof note, MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
  }

  void wait(time::Deadline until) const {
    pollfd fds[] = {{channel_.get(), POLLIN, 0}, {signals_.get(), POLLIN, 0}};
    const timespec limit = time::to_timespec(time::remaining(until));
    ppoll(fds, std::size(fds), until != time::kNever ? &limit : nullptr, nullptr);
  }

  std::optional<Note> take_note(int flags = MSG_DONTWAIT) {
    Note note{};
    const ssize_t size = is_open() ? recv(channel_.get(), &note, sizeof note, flags) : 0;
    if (size == 0) {
      close();
    }
    return size > 0 ? std::optional(note) : std::nullopt;
  }

  std::optional<signalfd_siginfo> take_signal() const {
    signalfd_siginfo info{};
    return read(signals_.get(), &info, sizeof info) > 0 ? std::optional(info) : std::nullopt;
  }

  int channel_fd() const { return channel_.get(); }
  int signal_fd() const { return signals_.get(); }

private:
  kernel::UniqueFd channel_;
  kernel::UniqueFd signals_;
};

[[noreturn]] void start_program(char **command, const Inherited &inherited, pid_t launcher) {
  // systemd names the process that its sockets and its watchdog are for.
  for (const char *variable : {"LISTEN_PID", "WATCHDOG_PID"}) {
    const char *value = std::getenv(variable);
    if (value != nullptr && text::to_number(value) == static_cast<uint64_t>(launcher)) {
      text::Text<16> own;
      setenv(variable, (own << static_cast<uint64_t>(getpid())).c_str(), 1);
    }
  }
  sigaction(SIGCHLD, &inherited.on_child, nullptr);
  sigprocmask(SIG_SETMASK, &inherited.mask, nullptr);
  _exit(launch::become(command));
}

// The watcher's part as the program's parent.
class Parent {
public:
  Parent(Post &post, pid_t program) : post_(post), program_(program) {}

  // A signal that the watcher had too was sent to the whole group, so the program has had it. The
  // kernel signals a group's newest member first.
  void pass_signals_on() {
    witness();
    while (const auto note = post_.take_note()) {
      witness();
      Witnessed &seen = witnessed_[static_cast<size_t>(note->number)];
      const bool to_group =
          std::exchange(seen.until, {}) > time::now() && seen.sender == note->sender;
      if (program_ != 0 && !(to_group && getpgid(program_) == getpgrp())) {
        kill(program_, note->number);
      }
    }
  }

  // Returns whether any process is left.
  bool reap() {
    for (;;) {
      siginfo_t ended{};
      if (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT | static_cast<int>(__WALL)) != 0) {
        return false;
      }
      if (ended.si_pid == 0) {
        break;
      }
      // The status is sent before it is taken, so that it can't be lost with this process.
      if (ended.si_pid == program_) {
        post_.send(
            {Note::kEnded, ended.si_code == CLD_EXITED ? ended.si_status << 8 : ended.si_status});
        program_ = 0;
      }
      waitpid(ended.si_pid, nullptr, static_cast<int>(__WALL));
    }
    if (program_ == 0 && !std::exchange(is_staying_, true)) {
      stay_behind();
    }
    return true;
  }

private:
  struct Witnessed {
    time::Deadline until{};
    pid_t sender = 0;
  };

  void witness() {
    while (const auto info = post_.take_signal()) {
      witnessed_[info->ssi_signo] = {time::after(5 * time::kSecond),
                                     static_cast<pid_t>(info->ssi_pid)};
    }
  }

  // For what the program left running. Nobody should wait for it, or have to kill it by force.
  void stay_behind() {
    setsid();
    witness();
    give_up_log_streams();
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    sigprocmask(SIG_UNBLOCK, &term, nullptr);
    post_.send({Note::kStaying, 0});
  }

  Post &post_;
  pid_t program_;
  std::array<Witnessed, NSIG> witnessed_{};
  bool is_staying_ = false;
};

[[noreturn]] void run_watcher(const Supervision &plan, Post &post, const Inherited &inherited,
                              const Tether &tether, pid_t launcher) {
  prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
  prctl(PR_SET_NAME, kWatcherName, 0, 0, 0);
  const pid_t program = fork();
  if (program == 0) {
    tether.tie_this_process();
    start_program(plan.command, inherited, launcher);
  }
  if (program < 0) {
    launch::complain("can't start a process: ", std::strerror(errno));
    post.send({Note::kEnded, kFailedStatus});
    _exit(0);
  }
  post.send({Note::kStarted, program});
  give_up_fds({post.channel_fd(), post.signal_fd()});
  if (plan.watches) {
    open_sinks();
  }
  std::ignore = chdir("/");
  Parent parent(post, program);
  Watcher watcher({.mark = plan.mark, .has_shim = true}, plan.settings, plan.waits);
  for (time::Deadline next = plan.watches ? time::after(watcher.period()) : time::kNever;;) {
    post.wait(next);
    parent.pass_signals_on();
    if (!parent.reap()) {
      drain_sinks();
      _exit(0);
    }
    next = time::now() >= next ? watcher.look() : next;
  }
}

// With no watcher to tell, a signal from the terminal is the only kind known to be for the group.
void pass_on(const signalfd_siginfo &info, const Post &post, pid_t program) {
  const auto number = static_cast<int>(info.ssi_signo);
  const auto sender = static_cast<pid_t>(info.ssi_pid);
  if (number != SIGCHLD && !(sender != 0 && sender == program) && sender != getpid() &&
      !post.send({Note::kSignal, number, sender}) && program > 0 &&
      (info.ssi_code != SI_KERNEL || number == SIGALRM || number == SIGHUP)) {
    kill(program, number);
  }
}

int stand_in(Post &post, pid_t watcher, bool watches) {
  pid_t program = 0;
  for (bool has_watcher = true;;) {
    post.wait(time::kNever);
    // Its notes are all there by the time that it has ended.
    const bool watcher_ended = has_watcher && waitpid(watcher, nullptr, WNOHANG) == watcher;
    while (const auto note = post.take_note()) {
      if (note->kind == Note::kEnded) {
        if (!post.take_note(0) && !watcher_ended) {
          waitpid(watcher, nullptr, 0);
        }
        return note->number;
      }
      program = note->number;
    }
    while (const auto info = post.take_signal()) {
      pass_on(*info, post, program);
    }
    if (watcher_ended && watches) {
      launch::complain("warning: the watcher has been killed, so only the shim's limits are left");
    }
    has_watcher &= !watcher_ended;
    // Its children are this process's now.
    for (int status = 0; !has_watcher;) {
      const pid_t ended = waitpid(-1, &status, WNOHANG | static_cast<int>(__WALL));
      if (ended == 0) {
        break;
      }
      if (ended < 0 || ended == program) {
        return ended < 0 ? kFailedStatus : status;
      }
    }
  }
}

} // namespace

int supervise(const Supervision &plan) {
  // The signals that stop a job stop these two as well, so that its shell sees that.
  sigset_t taken;
  sigfillset(&taken);
  for (const int signal : {SIGTSTP, SIGTTIN, SIGTTOU}) {
    sigdelset(&taken, signal);
  }
  Inherited inherited;
  const struct sigaction by_default {};
  sigprocmask(SIG_BLOCK, &taken, &inherited.mask);
  sigaction(SIGCHLD, &by_default, &inherited.on_child);
  prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);

  int ends[2] = {-1, -1};
  const bool paired = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0;
  auto ours = kernel::adopt_internal(ends[0]);
  auto theirs = kernel::adopt_internal(ends[1]);
  const pid_t launcher = getpid();
  const Tether tether;
  const pid_t watcher = paired && tether && ours && theirs ? fork() : -1;
  if (watcher < 0) {
    launch::complain("can't start a process: ", std::strerror(errno));
    return kFailedStatus;
  }
  (watcher == 0 ? ours : theirs)->reset();
  Post post(std::move(*(watcher == 0 ? theirs : ours)), taken);
  if (watcher == 0) {
    run_watcher(plan, post, inherited, tether, launcher);
  }
  give_up_fds({post.channel_fd(), post.signal_fd(), plan.table_fd, tether.fd(0), tether.fd(1)});
  const int status = stand_in(post, watcher, plan.watches);
  std::signal(SIGTTOU, SIG_IGN);
  return status;
}

} // namespace curfew::inject
