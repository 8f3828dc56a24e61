#include "control.h"

#include "kernel/fd.h"
#include "preload/text/messages.h"
#include "preload/warp/region.h"

#include <cstring>
#include <fcntl.h>
#include <fnmatch.h>
#include <sys/stat.h>

namespace curfew::warp {
namespace {

using Target = std::array<char, 64>;

Target target_of(const char *path) {
  Target target{};
  return readlink(path, target.data(), target.size() - 1) > 0 ? target : Target{};
}

bool leads_to_region(const char *path) {
  struct stat status {};
  return stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_size == sizeof(Region);
}

bool was_left_behind(const char *path) {
  const bool hidden = access(path, F_OK) != 0 && errno == EACCES; // another user's launcher
  return fnmatch("/proc/[1-9]*/fd/[1-9]*", target_of(path).data(), FNM_PATHNAME) == 0 && !hidden &&
         !leads_to_region(path);
}

} // namespace

bool ControlLink::make(const char *path, int region_fd) {
  target_ << "/proc/" << static_cast<uint64_t>(getpid()) << "/fd/"
          << static_cast<uint64_t>(region_fd);
  if (was_left_behind(path) || target_.view() == target_of(path).data()) {
    unlink(path);
  }
  if (symlink(target_.c_str(), path) != 0) {
    const int error = errno;
    launch::complain(
        "can't make the control path '", text::Shown{path},
        "': ", leads_to_region(path) ? "another curfew warp is using it" : std::strerror(error));
    return false;
  }
  path_ = path;
  return true;
}

ControlLink::~ControlLink() {
  if (path_ != nullptr && target_.view() == target_of(path_).data()) {
    unlink(path_);
  }
}

int open_control(const char *path) {
  const timespec nap = to_timespec(5 * kMillisecond);
  for (const int64_t give_up = real_now() + 2 * kSecond;
       access(path, F_OK) != 0 && errno == ENOENT && real_now() < give_up;) {
    raw(SYS_nanosleep, &nap, nullptr);
  }
  return leads_to_region(path) ? open(path, O_RDWR | O_CLOEXEC) : -1;
}

} // namespace curfew::warp
