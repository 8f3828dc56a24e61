// curfew warp: runs a process tree with libcurfew-warp.so, and drives its clock until it ends.
#include "advance.h"
#include "control.h"
#include "driver.h"
#include "kernel/fd.h"
#include "preload/launch/child.h"
#include "preload/launch/messages.h"
#include "preload/launch/program.h"
#include "reach.h"

#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

namespace curfew::warp {
namespace {

constinit Word *doorbell = nullptr;

bool can_run_here() {
  const char *address = std::getenv(kRegionVariable);
  const Region *outer = address != nullptr ? attach(address).region : nullptr;
  if (outer != nullptr && !outer->ended) {
    launch::complain("already on a virtual clock, and clocks don't nest: run the program directly");
    return false;
  }
  if (!can_list_children()) {
    launch::complain(
        "can't watch the tree: it needs /proc, and a kernel with CONFIG_PROC_CHILDREN");
    return false;
  }
  return true;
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

// The program must not inherit these.
void prepare_to_watch() {
  prctl(PR_SET_TIMERSLACK, 1000);
  // Walking the tree holds a descriptor or two for each generation.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

// Returns the program's wait status.
std::optional<int> supervise(const Options &options) {
  if (!can_run_here() || !launch::preload("warp/libcurfew-warp.so", launch::Place::kLast)) {
    return std::nullopt;
  }
  const int fd = create_region_file();
  Region *region = map_region(fd);
  if (region == nullptr || !describe_to_tree(*region, fd)) {
    launch::complain("can't make the clock's shared memory: ", std::strerror(errno));
    return std::nullopt;
  }
  check_program(options.command[0]);
  set_clock(region->clock, options);
  doorbell = &region->doorbell;
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  ControlLink control;
  if ((options.control != nullptr && !control.make(options.control, fd)) ||
      !launch::start_child(options.command, [] { ++*doorbell; })) {
    return std::nullopt;
  }
  prepare_to_watch();
  Driver driver(*region, options.settle);
  for (;;) {
    const uint32_t rung = region->doorbell;
    if (const std::optional<int> status = launch::reap_children()) {
      driver.finish();
      return status;
    }
    sleep_while(region->doorbell, rung, to_timespec(driver.turn()));
  }
}

} // namespace
} // namespace curfew::warp

const char *const curfew::launch::kName = "curfew warp";

int main(int argc, char **argv) {
  using namespace curfew::warp;
  Options options;
  if (!parse_options(argc, argv, options)) {
    return curfew::launch::kLauncherFailed;
  }
  switch (options.action) {
  case Options::Action::kHelp:
    return curfew::launch::print(kHelp);
  case Options::Action::kVersion:
    return curfew::launch::print("curfew warp " CURFEW_BUILD_VERSION "\n");
  case Options::Action::kAdvance:
    return advance(options);
  default:
    const std::optional<int> status = supervise(options);
    return status ? curfew::launch::end_as(*status) : curfew::launch::kLauncherFailed;
  }
}
