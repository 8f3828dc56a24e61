#include "requests.h"

#include "control.h"
#include "preload/text/messages.h"
#include "proc.h"
#include "time/duration_text.h"

#include <cstdlib>
#include <cstring>
#include <fcntl.h>

namespace curfew::warp {
namespace {

constexpr int kNoDeadline = 1;

Attachment find_clock(const Options &options, std::string_view verb) {
  if (options.control != nullptr) {
    const int fd = open_control(options.control);
    Region *region = map_region(fd);
    if (region == nullptr) {
      launch::complain("no clock is at '", text::Shown{options.control},
                       "': give the path that a running `curfew warp --control PATH` was given");
    }
    return {region, fd, true};
  }
  const char *address = std::getenv(kRegionVariable);
  const Attachment found = address != nullptr ? attach(address) : Attachment{};
  if (found.region == nullptr) {
    launch::complain("there is no clock to ", verb,
                     ": run this under `curfew warp`, or give --control PATH");
  }
  return found;
}

bool has_ended(const Region &region) {
  return region.ended || (pid_namespace() == region.pid_namespace &&
                          status_of({region.launcher, region.launcher}).is_dead());
}

// Returns false if the launcher ends first.
bool await_answer(Region &region) {
  Request &request = region.request;
  // Each nap is longer than the last, since waking up within the tree restarts --settle.
  for (Duration nap = 250 * kMillisecond;; nap = std::min(nap * 2, time::kHour)) {
    const bool ended = has_ended(region);
    const uint32_t answered = request.answered;
    if (answered == request.asked || ended) {
      return answered == request.asked;
    }
    sleep_while(request.answered, answered, to_timespec(nap));
  }
}

bool ask(Region &region, const Options &options) {
  // An earlier caller may have been killed with its request still under way.
  if (!await_answer(region)) {
    return false;
  }
  region.request.amount = options.amount;
  region.request.patience = options.patience;
  ++region.request.asked;
  ring(region.doorbell);
  return await_answer(region);
}

} // namespace

int advance(const Options &options) {
  const Attachment clock = find_clock(options, "advance");
  if (clock.region == nullptr) {
    return launch::kLauncherFailed;
  }
  struct flock turn {};
  turn.l_type = F_WRLCK;
  if (fcntl(clock.fd, F_SETLKW, &turn) != 0) {
    launch::complain("can't lock the clock: ", std::strerror(errno));
    return launch::kLauncherFailed;
  }
  if (!ask(*clock.region, options)) {
    launch::complain("there is no clock to advance: its `curfew warp` has ended");
    return launch::kLauncherFailed;
  }
  const Request &request = clock.region->request;
  if (const pid_t busy = request.busy_thread; busy != 0) {
    const auto &name = request.busy_name;
    launch::complain("warning: thread ", static_cast<uint64_t>(busy), " ('",
                     text::Shown{{name.data(), strnlen(name.data(), name.size())}},
                     "') was still busy after ", time::DurationText(options.patience).c_str(),
                     ", so the advance went on without it; --patience sets how long to wait");
  }
  switch (request.answer) {
  case Request::Answer::kNoDeadline:
    launch::complain("nothing is waiting for a deadline: give a duration to advance by");
    return kNoDeadline;
  case Request::Answer::kTooFar:
    launch::complain("can't advance by ", time::DurationText(options.amount).c_str(),
                     ": the clock ends 126 years after the machine started");
    return launch::kLauncherFailed;
  default:
    return 0;
  }
}

int set_wall_clock(const Options &options) {
  Region *region = find_clock(options, "set").region;
  if (region == nullptr) {
    return launch::kLauncherFailed;
  }
  const Clock &clock = region->clock;
  const bool is_relative = options.time->form == GivenTime::Form::kOffset;
  const timespec time =
      options.time->resolve(is_relative ? timespec{} : clock.reading(CLOCK_REALTIME, clock.now()));
  if (!has_ended(*region) &&
      region->step_wall(time, is_relative, pid_namespace() == region->pid_namespace)) {
    return 0;
  }
  if (has_ended(*region)) {
    launch::complain("there is no clock to set: its `curfew warp` has ended");
  } else {
    launch::complain("can't set the clock to '", text::Shown{options.time->text},
                     "': ", kOutOfRange);
  }
  return launch::kLauncherFailed;
}

} // namespace curfew::warp
