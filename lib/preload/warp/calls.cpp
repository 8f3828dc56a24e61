#include "preload/warp/calls.h"

#include "preload/text/slices.h"

#include <fcntl.h>

namespace curfew::warp {
namespace {

// The size of this process's descriptor table; FD_SETSIZE if /proc can't tell.
int fd_table_size() {
  char status[1024] = {};
  const long fd = raw(SYS_openat, AT_FDCWD, "/proc/thread-self/status", O_RDONLY | O_CLOEXEC);
  raw(SYS_read, fd, status, sizeof status - 1);
  raw(SYS_close, fd);
  constexpr std::string_view kLabel = "\nFDSize:\t";
  std::string_view rest = status;
  rest = text::after(text::after(rest, rest.find(kLabel)), kLabel.size());
  return static_cast<int>(
      text::to_number(text::take_until(rest, "\n"), INT_MAX).value_or(FD_SETSIZE));
}

} // namespace

size_t fd_set_size(int count) {
  // Programs pass their descriptor limit with sets of the usual size, and the kernel lets them.
  if (count > FD_SETSIZE) {
    count = std::min(count, fd_table_size());
  }
  return (static_cast<size_t>(std::max(count, 0)) + NFDBITS - 1) / NFDBITS * sizeof(fd_mask);
}

} // namespace curfew::warp
