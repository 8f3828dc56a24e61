// curfew warp: runs a process tree with libcurfew-warp.so, and drives its clock until it ends.
#include "advance.h"
#include "child.h"
#include "control.h"
#include "driver.h"
#include "kernel/fd.h"
#include "messages.h"
#include "preload/launch/program.h"
#include "reach.h"

#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <sys/mman.h>

namespace curfew::warp {
namespace {

constexpr std::string_view kShim = "libcurfew-warp.so";
constexpr std::string_view kShimWhenBuilt = "warp/libcurfew-warp.so";

int print(const char *text) {
  if (std::fputs(text, stdout) < 0 || std::fflush(stdout) != 0) {
    complain("can't write to standard output: ", std::strerror(errno));
    return launch::kLauncherFailed;
  }
  return 0;
}

bool can_run_here() {
  const char *address = std::getenv(kRegionVariable);
  const Region *outer = address != nullptr ? attach(address).region : nullptr;
  if (outer != nullptr && !outer->ended) {
    complain("already on a virtual clock, and clocks don't nest: run the program directly");
    return false;
  }
  if (!can_list_children()) {
    complain("can't watch the tree: it needs /proc, and a kernel with CONFIG_PROC_CHILDREN");
    return false;
  }
  return true;
}

bool preload_shim() {
  launch::Path shim;
  if (!launch::find_shim(kShimWhenBuilt, shim) && !launch::find_shim(kShim, shim)) {
    complain("can't find ", kShim, ": install libcurfew again");
    return false;
  }
  const int error = launch::preload(shim, launch::Place::kLast);
  if (error != 0) {
    complain("can't preload '", text::Shown{shim.view()},
             "': ", error == -EINVAL ? "move it to a path without a colon" : std::strerror(-error));
  }
  return error == 0;
}

// The tree inherits the descriptor, so it is kept clear of the numbers that scripts use.
int create_region_file() {
  constexpr int kOutOfTheWay = 200;
  const kernel::UniqueFd file(memfd_create("curfew-warp", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file || ftruncate(file.get(), sizeof(Region)) != 0 ||
      fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) != 0 ||
      pwrite(file.get(), &Region::kLayout, sizeof Region::kLayout, 0) < 0) {
    return -1;
  }
  const int moved = fcntl(file.get(), F_DUPFD, kOutOfTheWay);
  return moved >= 0 ? moved : fcntl(file.get(), F_DUPFD, STDERR_FILENO + 1);
}

void set_clock(Clock &clock, const Options &options) {
  const auto ahead_of_monotonic = [](clockid_t id) -> Duration {
    timespec reading{};
    return raw(SYS_clock_gettime, id, &reading) == 0 ? to_duration(reading) - real_now() : 0;
  };
  const auto plus = [](timespec time, Duration by) -> timespec {
    const Duration fraction = time.tv_nsec + by % kSecond + kSecond;
    return {time.tv_sec + by / kSecond - 1 + fraction / kSecond, fraction % kSecond};
  };
  const Duration wall = ahead_of_monotonic(CLOCK_REALTIME);
  const Duration leap_seconds = (ahead_of_monotonic(CLOCK_TAI) - wall + kSecond / 2) / kSecond;
  const Instant start = real_now();
  auto &origins = clock.origins;
  origins[CLOCK_REALTIME] = options.start ? plus(*options.start, -start) : plus({}, wall);
  origins[CLOCK_REALTIME_COARSE] = origins[CLOCK_REALTIME_ALARM] = origins[CLOCK_REALTIME];
  origins[CLOCK_TAI] = plus(origins[CLOCK_REALTIME], leap_seconds * kSecond);
  origins[CLOCK_BOOTTIME] = plus({}, std::max<Duration>(ahead_of_monotonic(CLOCK_BOOTTIME), 0));
  origins[CLOCK_BOOTTIME_ALARM] = origins[CLOCK_BOOTTIME];
  clock.setting = options.manual ? Setting::held(start) : Setting::running(0);
}

bool describe_to_tree(Region &region, int fd) {
  region.launcher = getpid();
  region.pid_namespace = pid_namespace();
  region.key = static_cast<uint64_t>(real_now()); // tells apart launchers that had the same id
  text::Text<96> address;
  address << static_cast<uint64_t>(region.launcher) << ":" << static_cast<uint64_t>(fd) << ":"
          << region.key;
  // The timeouts of libcurfew's other back end are inside an io_uring, where no shim sees them.
  return setenv(kRegionVariable, address.c_str(), 1) == 0 &&
         setenv("CURFEW_BACKEND", "timerfd", 1) == 0;
}

// Returns the program's wait status.
std::optional<int> supervise(const Options &options) {
  if (!can_run_here() || !preload_shim()) {
    return std::nullopt;
  }
  const int fd = create_region_file();
  Region *region = map_region(fd);
  if (region == nullptr || !describe_to_tree(*region, fd)) {
    complain("can't make the clock's shared memory: ", std::strerror(errno));
    return std::nullopt;
  }
  check_program(options.command[0]);
  set_clock(region->clock, options);
  ControlLink control;
  if ((options.control != nullptr && !control.make(options.control, fd)) ||
      !start_child(options.command, region->doorbell)) {
    return std::nullopt;
  }
  Driver driver(*region, options.settle);
  for (;;) {
    const uint32_t rung = region->doorbell;
    if (const std::optional<int> status = reap_children()) {
      driver.finish();
      return status;
    }
    sleep_while(region->doorbell, rung, to_timespec(driver.turn()));
  }
}

} // namespace
} // namespace curfew::warp

int main(int argc, char **argv) {
  using namespace curfew::warp;
  Options options;
  if (!parse_options(argc, argv, options)) {
    return curfew::launch::kLauncherFailed;
  }
  switch (options.action) {
  case Options::Action::kHelp:
    return print(kHelp);
  case Options::Action::kVersion:
    return print("curfew warp " CURFEW_BUILD_VERSION "\n");
  case Options::Action::kAdvance:
    return advance(options);
  default:
    const std::optional<int> status = supervise(options);
    return status ? end_as(*status) : curfew::launch::kLauncherFailed;
  }
}
