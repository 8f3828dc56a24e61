#include "mark.h"

#include "proc.h"

#include <sys/random.h>
#include <sys/resource.h>

namespace curfew::inject {
namespace {

// Far above any limit that is meant as one, and positive as a signed number.
constexpr uint64_t kLeast = uint64_t{1} << 62;

} // namespace

Mark take_new_mark() {
  uint64_t random = 0;
  rlimit limit{};
  if (getrandom(&random, sizeof random, GRND_NONBLOCK) != sizeof random ||
      getrlimit(RLIMIT_LOCKS, &limit) != 0) {
    return Mark::kNone;
  }
  limit.rlim_cur = kLeast + random % (kLeast / 2);
  return setrlimit(RLIMIT_LOCKS, &limit) == 0 ? Mark{limit.rlim_cur} : Mark::kNone;
}

// Unlike prlimit, the file answers for a process that has changed its user.
Mark mark_of(pid_t pid) {
  const uint64_t limit =
      number_after(read_file(ProcPath(pid, "limits").c_str()), "\nMax file locks", 10);
  return limit >= kLeast && limit < kLeast + kLeast / 2 ? Mark{limit} : Mark::kNone;
}

} // namespace curfew::inject
