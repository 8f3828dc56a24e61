#include "kernel/sized.h"
#include "time/clock.h"
#include "virtual/session.h"
#include "virtual/tracked_threads.h"

namespace ct = curfew::time;
namespace vt = curfew::virtual_time;

int curfew_clock_freeze(const curfew_clock_opts *opts) {
  auto options = curfew::kernel::read_options(opts);
  return options ? vt::freeze(*options) : options.error();
}

int curfew_clock_advance(curfew_duration duration) {
  return duration < 0 ? -EINVAL : vt::advance(duration);
}

int curfew_clock_advance_to_next(void) { return vt::advance_to_next(); }

int curfew_clock_next(curfew_deadline *out) {
  if (out == nullptr || !ct::is_frozen()) {
    return out == nullptr ? -EINVAL : -EPERM;
  }
  ct::Deadline next{};
  const int error = vt::next(next);
  *out = {next.ns};
  return error;
}

int curfew_clock_await_blocked(int threads) {
  if (threads < 0 || !ct::is_frozen()) {
    return threads < 0 ? -EINVAL : -EPERM;
  }
  return vt::await_blocked(threads);
}

int curfew_clock_expect(int threads) {
  if (threads < 0 || !ct::is_frozen()) {
    return threads < 0 ? -EINVAL : -EPERM;
  }
  vt::tracked::expect(threads);
  return 0;
}

int curfew_clock_step_out(void) {
  if (!ct::is_frozen()) {
    return -EPERM;
  }
  vt::tracked::step_out();
  return 0;
}

int curfew_clock_thaw(void) { return vt::thaw(); }

timespec curfew_clock_wall(void) {
  const int64_t wall = ct::wall_now();
  const int64_t borrow = wall % ct::kSecond < 0 ? 1 : 0; // before 1970
  return {.tv_sec = wall / ct::kSecond - borrow,
          .tv_nsec = wall % ct::kSecond + borrow * ct::kSecond};
}

int curfew_clock_problem(char *buffer, size_t size) {
  return buffer == nullptr && size != 0 ? -EINVAL : vt::copy_problem(buffer, size);
}
