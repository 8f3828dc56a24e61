#include "proc.h"

#include "preload/text/messages.h"

#include <cstdlib>
#include <cstring>
#include <sys/resource.h>

namespace curfew::warp {
namespace {

constinit size_t kept_open = 0;

// Each costs the kernel a page.
size_t most_kept_open() {
  constexpr size_t kCeiling = 16384;
  constexpr size_t kReserve = 32;
  static constinit std::optional<size_t> most;
  if (rlimit files{}; !most && getrlimit(RLIMIT_NOFILE, &files) == 0) {
    most = std::min(std::max<size_t>(files.rlim_cur, kReserve) - kReserve, kCeiling);
  }
  return most.value_or(0);
}

} // namespace

ProcPath::ProcPath(ThreadId id, std::string_view file, int number) {
  *this << "/proc/" << static_cast<uint64_t>(id.process) << "/task/"
        << static_cast<uint64_t>(id.thread) << "/" << file;
  if (number >= 0) {
    *this << "/" << static_cast<uint64_t>(number);
  }
}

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

const char *ProcFile::read(ThreadId id, std::string_view file) {
  return fd_ ? read("") : read(ProcPath(id, file).c_str());
}

const char *ProcFile::read(const char *path) {
  static std::array<char, size_t{1024} * 1024> buffer; // a status file lists up to 65,536 groups
  errno = 0;
  if (!fd_) {
    fd_.reset(open(path, O_RDONLY | O_CLOEXEC));
    kept_open += fd_ ? 1 : 0;
  }
  const ssize_t size = fd_ ? pread(fd_.get(), buffer.data(), buffer.size() - 1, 0) : 0;
  buffer[static_cast<size_t>(std::max<ssize_t>(size, 0))] = '\0';
  if (const int error = errno; kept_open > most_kept_open()) {
    close();
    errno = error;
  }
  return buffer.data();
}

void ProcFile::close() {
  kept_open -= fd_ ? 1 : 0;
  fd_.reset();
}

uint64_t number_after(const char *text, const char *label, int base) {
  const char *found = std::strstr(text, label);
  return found != nullptr ? std::strtoull(found + std::strlen(label), nullptr, base) : 0;
}

bool read_memory(ThreadId id, uint64_t address, void *into, size_t size) {
  const kernel::UniqueFd memory(open(ProcPath(id, "mem").c_str(), O_RDONLY | O_CLOEXEC));
  return pread(memory.get(), into, size, static_cast<off_t>(address)) == static_cast<ssize_t>(size);
}

ThreadStatus status_of(ThreadId id, ProcFile &file) {
  const char *text = file.read(id, "status");
  constexpr std::string_view kName = "Name:\t";
  constexpr std::string_view kState = "\nState:\t";
  ThreadStatus status;
  if (const char *state = std::strstr(text, kState.data())) {
    std::string_view name = text::after({text, state}, kName.size());
    text::Writer(status.name) << text::take_until(name, "\n");
    status.state = state[kState.size()];
    status.parent = static_cast<pid_t>(number_after(state, "\nPPid:"));
    status.blocked_signals = number_after(state, "\nSigBlk:", 16);
    status.caught_signals = number_after(state, "\nSigCgt:", 16);
  } else if (hides_something(errno)) {
    status.state = '?';
  }
  return status;
}

ThreadStatus status_of(ThreadId id) {
  ProcFile file;
  return status_of(id, file);
}

bool can_list_children() {
  return access(ProcPath({getpid(), getpid()}, "children").c_str(), R_OK) == 0;
}

bool is_descendant(pid_t process) {
  const pid_t self = getpid();
  while (process > 1 && process != self) {
    process = status_of({process, process}).parent;
  }
  return process == self;
}

} // namespace curfew::warp
