#include "messages.h"

#include <algorithm>
#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdarg>
#include <cstring>
#include <poll.h>
#include <unistd.h>

namespace curfew::command {
namespace {

constexpr int kPatienceAtExitMs = 2000;
constexpr int kPatienceOfInitMs = 60000; // a container's log is all that is left of it

const char *name = "curfew";
char *kept = nullptr;
size_t kept_size = 0;

void write_kept(int patience_ms) {
  if (kept_size == 0) {
    return;
  }
  // With SIGTTOU blocked, a background job may write to its terminal even under `stty tostop`.
  sigset_t background;
  sigset_t before;
  sigemptyset(&background);
  sigaddset(&background, SIGTTOU);
  sigprocmask(SIG_BLOCK, &background, &before);
  size_t done = 0;
  pollfd out{.fd = STDERR_FILENO, .events = POLLOUT, .revents = 0};
  while (done < kept_size && poll(&out, 1, patience_ms) > 0) {
    // What a terminal or a pipe that polls as writable is sure to take.
    const size_t room = isatty(out.fd) != 0 ? 256 : PIPE_BUF;
    const ssize_t written = write(out.fd, kept + done, std::min(room, kept_size - done));
    if (written < 0 && errno == EAGAIN) {
      break;
    }
    done = written > 0 ? done + static_cast<size_t>(written) : kept_size;
  }
  kept_size -= done;
  std::memmove(kept, kept + done, kept_size);
  sigprocmask(SIG_SETMASK, &before, nullptr);
}

} // namespace

void set_program_name(const char *new_name) { name = new_name; }
const char *program_name() { return name; }

void say(const char *format, ...) {
  Text line;
  std::fprintf(line.file(), "%s: ", name);
  va_list arguments;
  va_start(arguments, format);
  std::vfprintf(line.file(), format, arguments);
  va_end(arguments);
  std::fputc('\n', line.file());
  say_verbatim(line.view());
}

void say_verbatim(std::string_view text) {
  kept = static_cast<char *>(or_exit(std::realloc(kept, kept_size + text.size() + 1)));
  std::memcpy(kept + kept_size, text.data(), text.size());
  kept_size += text.size();
  write_kept(0);
}

void flush_messages() { write_kept(getpid() == 1 ? kPatienceOfInitMs : kPatienceAtExitMs); }

int finish_output(int status) {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    say("can't write to standard output: %s", std::strerror(errno));
    return kExitFailure;
  }
  return status;
}

} // namespace curfew::command
