// curfew warp: runs a process tree with libcurfew-warp.so, and drives its clock until it ends.
#include "control.h"
#include "driver.h"
#include "kernel/fd.h"
#include "launch/child.h"
#include "launch/shim.h"
#include "preload/hook/program.h"
#include "preload/text/messages.h"
#include "privileges.h"
#include "requests.h"

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

namespace curfew::warp {
namespace {

constexpr int kReachedMax = 124; // as for timeout(1)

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
  if (!give_up_setting_time()) {
    launch::complain("can't give up the right to set the machine's clock: ", std::strerror(errno));
    return false;
  }
  return true;
}

// The region's size counts against `ulimit -f`, and going past that would kill the launcher.
bool give_size(int fd) {
  rlimit given{};
  getrlimit(RLIMIT_FSIZE, &given);
  const rlimit raised{std::max<rlim_t>(given.rlim_cur, sizeof(Region)),
                      std::max<rlim_t>(given.rlim_max, sizeof(Region))};
  if (setrlimit(RLIMIT_FSIZE, &raised) != 0) {
    errno = EFBIG;
    return false;
  }
  const bool is_done = ftruncate(fd, sizeof(Region)) == 0 &&
                       pwrite(fd, &Region::kLayout, sizeof Region::kLayout, 0) > 0;
  const int error = errno;
  setrlimit(RLIMIT_FSIZE, &given);
  errno = error;
  return is_done;
}

// The tree inherits the descriptor, so it is kept clear of the numbers that scripts use.
int create_region_file() {
  constexpr int kOutOfTheWay = 200;
  const kernel::UniqueFd file(memfd_create("curfew-warp", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file || !give_size(file.get()) ||
      fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) != 0) {
    return -1;
  }
  const int moved = fcntl(file.get(), F_DUPFD, kOutOfTheWay);
  return moved >= 0 ? moved : fcntl(file.get(), F_DUPFD, STDERR_FILENO + 1);
}

bool describe_to_tree(Region &region, int fd, bool is_strict) {
  region.is_strict = is_strict;
  region.launcher = getpid();
  region.pid_namespace = pid_namespace();
  region.key = static_cast<uint64_t>(real_now()); // tells apart launchers that had the same id
  text::Text<96> address;
  address << static_cast<uint64_t>(region.launcher) << ":" << static_cast<uint64_t>(fd) << ":"
          << region.key << (is_strict ? kStrictSuffix : "");
  // The timeouts of libcurfew's other back end are inside an io_uring, where no shim sees them.
  return setenv(kRegionVariable, address.c_str(), 1) == 0 &&
         setenv("CURFEW_BACKEND", "timerfd", 1) == 0;
}

// The program must not inherit these.
void prepare_to_watch() {
  prctl(PR_SET_TIMERSLACK, 1000);
  std::signal(SIGXFSZ, SIG_IGN);
  // It keeps a few files of /proc open for each thread.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

// Returns the wait status to end with.
int drive(Region &region, Driver &driver) {
  for (;;) {
    const uint32_t rung = region.doorbell;
    const std::optional<int> status = launch::reap_children();
    if (report_refusal(region)) {
      driver.stop();
      return W_EXITCODE(launch::kLauncherFailed, 0);
    }
    if (status) {
      return *status;
    }
    if (driver.has_reached_max()) {
      driver.stop_at_max();
      return W_EXITCODE(kReachedMax, 0);
    }
    if (const Duration nap = driver.turn(); nap > 0) {
      sleep_while(region.doorbell, rung, to_timespec(nap));
    }
  }
}

std::optional<int> supervise(const Options &options) {
  if (!can_run_here() || !launch::preload("warp/libcurfew-warp.so", launch::Place::kLast)) {
    return std::nullopt;
  }
  remember_standard_streams();
  const int fd = create_region_file();
  Region *region = map_region(fd);
  if (region == nullptr || !describe_to_tree(*region, fd, options.strict)) {
    launch::complain("can't make the clock's ", uint64_t{sizeof(Region) / 1024},
                     " KiB of shared memory: ",
                     errno == EFBIG ? "raise `ulimit -f` to that" : std::strerror(errno));
    return std::nullopt;
  }
  check_program(*region, options.command[0]);
  if (report_refusal(*region)) {
    return std::nullopt;
  }
  Recorder recorder(*region);
  recorder.start(options.time ? std::optional(options.time->resolve(real_wall_time()))
                              : std::nullopt,
                 options.manual);
  Driver driver(*region, recorder, options);
  doorbell = &region->doorbell;
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  ControlLink control;
  if ((options.control != nullptr && !control.make(options.control, fd)) ||
      !launch::start_child(options.command, [] { ++*doorbell; })) {
    return std::nullopt;
  }
  prepare_to_watch();
  const int status = drive(*region, driver);
  driver.finish();
  return status;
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
  case Options::Action::kSet:
    return set_wall_clock(options);
  default:
    const std::optional<int> status = supervise(options);
    return status ? curfew::launch::end_as(*status) : curfew::launch::kLauncherFailed;
  }
}
