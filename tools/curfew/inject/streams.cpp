#include "streams.h"

#include "kernel/fd.h"
#include "log.h"
#include "preload/inject/socket.h"
#include "watcher/proc.h"

#include <algorithm>
#include <cstring>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

void silence(int stream) {
  kernel::UniqueFd null(open("/dev/null", O_RDWR));
  dup2(null.get(), stream);
  if (null.get() == stream) {
    null.release(); // it stands in for a stream that was closed
  }
}

bool can_take_a_log(int stream) {
  const int family = preload::socket_option(stream, SO_DOMAIN);
  return family != AF_INET && family != AF_INET6 && family != -EBADF;
}

} // namespace

void give_up_fds(std::initializer_list<int> kept) {
  for_each_numbered("/proc/self/fd", [&](int folder, const char * /*name*/, int fd) {
    if (fd > STDERR_FILENO && fd != folder && std::ranges::find(kept, fd) == kept.end()) {
      kernel::UniqueFd{fd};
    }
  });
  silence(STDIN_FILENO);
  const char *events = std::getenv("CURFEW_LOG");
  if (events == nullptr || strcasestr(events, "stdout") == nullptr ||
      !can_take_a_log(STDOUT_FILENO)) {
    silence(STDOUT_FILENO);
  }
  if (!can_take_a_log(STDERR_FILENO)) {
    silence(STDERR_FILENO);
  }
}

void give_up_log_streams() {
  drain_sinks();
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    struct stat given {};
    if (fstat(stream, &given) != 0 || S_ISREG(given.st_mode)) {
      continue; // nobody waits for a file to close
    }
    // A sink has a copy of its own.
    for_each_numbered("/proc/self/fd", [&](int /*folder*/, const char * /*name*/, int fd) {
      if (struct stat other{};
          fstat(fd, &other) == 0 && other.st_dev == given.st_dev && other.st_ino == given.st_ino) {
        silence(fd);
      }
    });
  }
}

} // namespace curfew::inject
