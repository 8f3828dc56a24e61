#include "preload/warp/region.h"

#include "preload/text/slices.h"
#include "preload/text/text.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

namespace curfew::warp {

void Refusal::record(std::string_view path, std::string_view why) {
  if (!is_claimed.exchange(true)) {
    text::Writer(program) << path;
    text::Writer(reason) << why;
    is_written = true;
  }
}

Slot *Region::claim_slot() {
  for (uint32_t index = 0; index < slots.size(); ++index) {
    Slot &slot = slots[index];
    if (slot.claim()) {
      slot.process = raw_int(SYS_getpid);
      slot.thread = raw_int(SYS_gettid);
      slot.uses_bell = false;
      for (uint32_t count = slot_count;
           count <= index && !slot_count.compare_exchange_weak(count, index + 1);) {
      }
      return &slot;
    }
  }
  return nullptr;
}

void Region::announce(Slot &slot, Instant deadline, Setting setting) {
  slot.deadline = deadline;
  slot.setting = setting;
  slot.order = next_order++;
  slot.publish();
  if (listening && listening.exchange(false)) {
    ring(doorbell);
  }
}

bool Region::step_wall(timespec time, bool is_relative, bool sees_launcher) {
  constexpr Duration kNap = 100 * kMillisecond;
  constexpr int kMostBlindNaps = 600;
  const uint32_t ticket = ++last_step_ticket;
  WallStep &step = wall_steps[ticket % wall_steps.size()];
  step.time = time;
  step.is_relative = is_relative;
  step.asked = ticket;
  ring(doorbell);
  for (int naps = 0;; ++naps) {
    const uint32_t answered = step.answered;
    if (static_cast<int32_t>(answered - ticket) >= 0) {
      return step.was_in_range;
    }
    if (ended || (sees_launcher ? raw(SYS_kill, launcher, 0) == -ESRCH : naps > kMostBlindNaps)) {
      return false;
    }
    sleep_while(step.answered, answered, to_timespec(kNap));
  }
}

Region *map_region(int fd) {
  struct stat status {};
  uint64_t layout = 0;
  if (raw(SYS_fstat, fd, &status) != 0 || status.st_size != sizeof(Region) ||
      raw(SYS_pread64, fd, &layout, sizeof layout, 0) < 0 || layout != Region::kLayout) {
    return nullptr;
  }
  // libc's mmap is the one that a sanitizer's run time watches, and it may not have started yet.
  const long address =
      raw(SYS_mmap, nullptr, sizeof(Region), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  return address < 0 ? nullptr : reinterpret_cast<Region *>(address);
}

Attachment attach(const char *address) {
  std::string_view rest = address;
  const auto launcher = text::to_number(text::take_until(rest, ":"), INT_MAX);
  const auto number = text::to_number(text::take_until(rest, ":"), INT_MAX);
  const auto key = text::to_number(text::take_until(rest, ":"));
  if (!launcher || !number || !key) {
    return {};
  }
  const auto map_if_ours = [wanted = *key](int fd) -> Region * {
    Region *region = map_region(fd);
    if (region != nullptr && region->key != wanted) {
      raw(SYS_munmap, region, sizeof(Region));
      return nullptr;
    }
    return region;
  };
  // The inherited descriptor serves a process that has changed its user, and the launcher's own
  // serves one whose parent closed every descriptor.
  const int inherited = static_cast<int>(*number);
  if (Region *region = map_if_ours(inherited)) {
    return {region, inherited, false};
  }
  text::Text<64> path;
  path << "/proc/" << *launcher << "/fd/" << *number;
  struct stat status {};
  if (raw(SYS_newfstatat, AT_FDCWD, path.c_str(), &status, 0) != 0 || !S_ISREG(status.st_mode)) {
    return {};
  }
  const int fd = raw_int(SYS_openat, AT_FDCWD, path.c_str(), O_RDWR | O_CLOEXEC);
  if (Region *region = map_if_ours(fd)) {
    return {region, fd, true};
  }
  raw(SYS_close, fd);
  return {};
}

uint64_t pid_namespace() {
  struct stat status {};
  return raw(SYS_newfstatat, AT_FDCWD, "/proc/self/ns/pid", &status, 0) == 0 ? status.st_ino : 0;
}

} // namespace curfew::warp
