#include "process/keeper/meter.h"

#include "process/keeper/sweep.h"

#include <poll.h>
#include <sys/resource.h>

namespace curfew::process::keeper {
namespace {

constexpr time::Duration kShortestInterval = 10 * time::kMillisecond;
constexpr time::Duration kLongestMemoryInterval = 100 * time::kMillisecond;
// The pause after a look is at least this many times what the look cost.
constexpr int64_t kRestForMemory = 50;
constexpr int64_t kRestForCpuLimit = 10;
// The kernel goes through every page to find a process's share, and orders wait meanwhile.
constexpr int64_t kLargestWorthSharing = int64_t{16} << 30;
constexpr int kCompareMemory = 1; // KCMP_VM

CURFEW_CARRIED_INLINE time::Duration length_in(const timeval &value) {
  return value.tv_sec * time::kSecond + value.tv_usec * time::kMicrosecond;
}

// The bytes in use, with each page divided among those that share it; or -1.
CURFEW_CARRIED int64_t share_of(int directory) {
  const Fd file(open_to_read(directory, CURFEW_CARRIED_TEXT("smaps_rollup")));
  CURFEW_UNSET char text[256];
  const long size = file ? call(SYS_read, file.get(), &text, sizeof text) : 0;
  // The first line that starts with P is "Pss:   123 kB".
  long place = 1;
  while (place < size && (text[place - 1] != '\n' || text[place] != 'P')) {
    ++place;
  }
  int64_t kib = 0;
  for (; place < size && text[place] != 'k'; ++place) {
    kib = text[place] >= '0' && text[place] <= '9' ? kib * 10 + (text[place] - '0') : kib;
  }
  return place < size ? kib * 1024 : -1;
}

CURFEW_CARRIED bool has_input(int fd) {
  CURFEW_UNSET pollfd polled;
  polled.fd = fd;
  polled.events = POLLIN;
  CURFEW_UNSET timespec at_once;
  clear(&at_once, sizeof at_once);
  return call(SYS_ppoll, &polled, 1, &at_once) > 0;
}

} // namespace

CURFEW_CARRIED Meter::Meter(const Plan &plan, Usage &usage, int64_t borrowed_peak)
    : plan_(plan), usage_(usage), borrowed_peak_(borrowed_peak),
      began_(read_clock(CLOCK_MONOTONIC)) {
  schedule(0);
}

CURFEW_CARRIED void Meter::read_reaped(time::Duration &user, time::Duration &system) {
  CURFEW_UNSET rusage reaped;
  clear(&reaped, sizeof reaped);
  call(SYS_getrusage, RUSAGE_CHILDREN, &reaped);
  user = length_in(reaped.ru_utime);
  system = length_in(reaped.ru_stime);
  const int64_t largest = reaped.ru_maxrss * 1024;
  usage_.peak_memory = most(usage_.peak_memory, largest > borrowed_peak_ ? largest : 0);
}

CURFEW_CARRIED void Meter::note_time(time::Duration user, time::Duration system) {
  if (user + system > usage_.user + usage_.system) {
    usage_.user = user;
    usage_.system = system;
  }
}

CURFEW_CARRIED void Meter::count_reaped() {
  time::Duration user = 0;
  time::Duration system = 0;
  read_reaped(user, system);
  note_time(user, system);
}

// A parent is read before its children, so one that is reaped meanwhile is missed this once, and
// never counted twice.
CURFEW_CARRIED void Meter::look() {
  const int64_t spent_before = read_clock(CLOCK_THREAD_CPUTIME_ID);
  time::Duration user = 0;
  time::Duration system = 0;
  read_reaped(user, system);
  int64_t resident = 0;
  CURFEW_UNSET OwnWalk walk(Walk::kListing);
  while (walk.next()) {
    const Stat &stat = walk.stat();
    user += static_cast<int64_t>(stat.user_ticks) * kNanosecondsPerTick;
    system += static_cast<int64_t>(stat.system_ticks) * kNanosecondsPerTick;
    const int64_t own = static_cast<int64_t>(stat.resident_pages) * plan_.page_size;
    usage_.peak_memory = most(usage_.peak_memory, own);
    resident += own;
  }
  note_time(user, system);
  if (plan_.watches_memory && resident > usage_.peak_memory) {
    usage_.peak_memory = most(usage_.peak_memory, memory_counted_once());
  }
  schedule(read_clock(CLOCK_THREAD_CPUTIME_ID) - spent_before);
}

CURFEW_CARRIED int64_t Meter::memory_counted_once() const {
  int64_t total = 0;
  CURFEW_UNSET OwnWalk walk(Walk::kListing);
  while (!has_input(plan_.channel) && walk.next()) {
    const Stat &stat = walk.stat();
    // The child of a vfork shows its parent's memory as its own.
    const pid_t number = walk.number_of(walk.pid());
    if (!stat.has_executed && number != 0 &&
        call(SYS_kcmp, number, stat.parent, kCompareMemory) == 0) {
      continue;
    }
    const int64_t own = static_cast<int64_t>(stat.resident_pages) * plan_.page_size;
    const int64_t share = own <= kLargestWorthSharing ? share_of(walk.directory()) : -1;
    CURFEW_UNSET Stat after;
    const bool still_there = read_stat(walk.directory(), after) && after.resident_pages != 0;
    total += still_there ? (share >= 0 ? share : own) : 0;
  }
  return total;
}

CURFEW_CARRIED void Meter::schedule(time::Duration cost) {
  const int64_t now = read_clock(CLOCK_MONOTONIC);
  time::Duration pause = time::kForever;
  if (plan_.watches_memory) {
    pause = most(least((now - began_) / 4, kLongestMemoryInterval), cost * kRestForMemory);
  }
  if (plan_.cpu_limit != 0 && !over_cpu_limit()) {
    // The limit can't be reached sooner than with every processor busy.
    const time::Duration left = plan_.cpu_limit - usage_.user - usage_.system;
    pause = least(pause, most(least(left / plan_.processors, time::kDay), cost * kRestForCpuLimit));
  }
  due_ = pause == time::kForever ? INT64_MAX : now + most(pause, kShortestInterval);
}

} // namespace curfew::process::keeper
