#include "preload/hook/select_range.h"

#include "preload/hook/proc_file.h"
#include "preload/hook/reentry.h"

#include <climits>

namespace curfew::hook {
namespace {

bool is_open(int fd) { return kernel::sys(SYS_fcntl, fd, F_GETFD) >= 0; }

} // namespace

int within_fd_table(int count) {
  const KeepErrno keep;
  if (is_open(count - 1)) {
    return count;
  }
  std::optional<uint64_t> size;
  for_each_line("/proc/thread-self/status", [&](const text::Writer &line) {
    if (std::string_view rest = line.view(); text::take_until(rest, ":") == "FDSize") {
      size = text::to_number(text::trim(rest), INT_MAX);
    }
  });
  if (size) {
    return std::min(count, static_cast<int>(*size));
  }
  // There is no /proc, or no fd to spare for it. The kernel's default ceiling bounds the search.
  count = std::min(count, 1 << 20);
  while (count > FD_SETSIZE && !is_open(count - 1)) {
    --count;
  }
  return count;
}

} // namespace curfew::hook
