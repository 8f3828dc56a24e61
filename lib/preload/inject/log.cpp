#include "preload/inject/log.h"

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "preload/hook/reentry.h"
#include "preload/inject/events.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/socket.h"
#include "preload/rules/spelling.h"

#include <csignal>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/uio.h>

namespace curfew::preload {
namespace {

constexpr Duration kPatience = 100 * time::kMillisecond;

// A reader that has gone must not kill the host with SIGPIPE.
long write_without_signal(int fd, std::span<const iovec> parts) {
  sigset_t broken_pipe;
  sigset_t callers;
  sigset_t pending;
  sigemptyset(&broken_pipe);
  sigaddset(&broken_pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &broken_pipe, &callers);
  sigpending(&pending);
  const long result = kernel::sys(SYS_writev, fd, parts.data(), parts.size());
  if (result == -EPIPE && sigismember(&pending, SIGPIPE) == 0) {
    const timespec no_wait{};
    kernel::sys(SYS_rt_sigtimedwait, &broken_pipe, nullptr, &no_wait, _NSIG / 8);
  }
  pthread_sigmask(SIG_SETMASK, &callers, nullptr);
  return result;
}

bool write_line(int fd, std::string_view line) {
  pollfd room{.fd = fd, .events = POLLOUT, .revents = 0};
  timespec patience = time::to_timespec(kPatience);
  char end = '\n';
  const iovec parts[] = {{const_cast<char *>(line.data()), line.size()}, {&end, 1}};
  return kernel::sys(SYS_ppoll, &room, 1, &patience, nullptr, 0) != 0 &&
         write_without_signal(fd, parts) >= 0;
}

// Stands for the file that fd 2 is; 0 if it is closed.
uint64_t standard_error_now() {
  struct stat status {};
  return status_of(STDERR_FILENO, status) == 0 ? (status.st_dev << 40 ^ status.st_ino) + 1 : 0;
}

constinit Relaxed<uint64_t> standard_error;

// A host that closed standard error may since have been given its number for a data file, and one
// started as inetd does has its client there.
bool is_standard_error() {
  return standard_error_now() == standard_error && !identify_socket(STDERR_FILENO).stamp.made_here;
}

} // namespace

void note_standard_error() {
  const hook::KeepErrno keep;
  if (!config.stands_aside && owns_memory()) {
    standard_error = standard_error_now();
  }
}

void write_log(std::string_view line) {
  if (config.settings != nullptr && config.settings->log[0] != '\0') {
    constexpr int kFlags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    auto file = kernel::adopt_internal(
        kernel::sys_int(SYS_openat, AT_FDCWD, config.settings->log.data(), kFlags, 0666));
    if (file && write_line(file->get(), line)) {
      return;
    }
  }
  if (is_standard_error()) {
    write_line(STDERR_FILENO, line);
  }
}

LogLine::LogLine() {
  *this << "curfew: " << text::Shown{program_invocation_short_name} << "["
        << static_cast<uint64_t>(getpid()) << "]: ";
}

void warn(std::string_view consequence, int error) {
  constexpr uint32_t kMostWarnings = 8;
  static constinit kernel::Atomic<uint32_t> warnings{0};
  if (warnings.load() < kMostWarnings && warnings.fetch_add(1) < kMostWarnings) {
    LogLine line;
    line << "warning: " << consequence << " (errno " << static_cast<uint64_t>(-error) << ")";
    line.send();
  }
}

void report(const Expiry &expiry) {
  const char *limit = rules::kLimitNames[expiry.limit];
  if (is_watched()) {
    send_event(expiry);
  }
  if (expiry.length != 0 && config.settings->error_exitcode && !tell_launcher_of_expiry()) {
    warn("the launcher can't be told of an expiry, for --error-exitcode", -EACCES);
  }
  if (config.settings->quiet) {
    return;
  }
  LogLine line;
  line << expiry.call << " on " << expiry.peer << " timed out: ";
  if (expiry.length == 0) {
    line << "--fail " << limit << " with --seed " << fault_seed();
  } else {
    rules::print_overrun(expiry.limit, expiry.length, expiry.quota, expiry.waited, line);
  }
  line.send();
}

} // namespace curfew::preload
