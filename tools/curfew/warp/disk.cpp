#include "disk.h"

namespace curfew::warp {
namespace {

// A kernel thread finishes some requests after the disk has.
constexpr Duration kAftermath = 5 * kMillisecond;

// How a context's ring begins.
struct AioRing {
  static constexpr uint32_t kMagic = 0xa10a'10a1;

  uint32_t id;
  uint32_t size;
  uint32_t head;
  uint32_t tail;
  uint32_t magic;
};

bool has_ring(Process &process) {
  // Its list of mappings may be long, and a new ring would have changed its size.
  const ThreadId main{process.id, process.id};
  const uint64_t size = number_after(ProcFile().read(main, "statm"), "");
  if (size == process.size_without_ring) {
    return false;
  }
  bool found = false;
  for_each_piece(ProcPath(main, "maps").c_str(), '\n', [&](std::string_view line) {
    found = found || line.ends_with("[io_uring]") || line.ends_with("/[aio] (deleted)");
  });
  process.size_without_ring = found ? 0 : size;
  return found;
}

bool any_disk_is_busy() {
  constexpr int kInFlightField = 11;
  bool found = false;
  for_each_piece("/proc/diskstats", '\n', [&](std::string_view line) {
    std::string_view field;
    for (int index = 0; index <= kInFlightField; ++index) {
      line = text::trim(line);
      field = text::take_until(line, " ");
    }
    found = found || text::to_number(field).value_or(0) != 0;
  });
  return found;
}

} // namespace

// The shim counts what goes through syscall(2), and the ring says how much of that has ended.
bool Disk::has_counted_requests() {
  bool found = false;
  for (AioContext &context : region_.aio_contexts) {
    const pid_t owner = context.process;
    const uint64_t address = context.ring;
    const uint64_t submitted = context.submitted;
    if (owner == 0 || address == 0 || submitted == context.completed) {
      continue;
    }
    AioRing ring{};
    if (!read_memory({owner, owner}, address, &ring, sizeof ring) ||
        ring.magic != AioRing::kMagic || ring.size == 0) {
      context.release();
    } else if (submitted % ring.size == ring.tail) {
      context.completed = submitted;
    } else {
      found = true;
    }
  }
  return found;
}

// Of the rest, the kernel says only that a process has made some. They have ended by the time that
// no disk has anything to do.
bool Disk::has_uncounted_requests(const Tree &tree) {
  for (Process &process : tree.processes()) {
    if (std::exchange(process.activity.used_disk, false) && has_ring(process)) {
      is_waiting_ = true;
      first_lull_.reset();
    }
  }
  if (is_waiting_ && !any_disk_is_busy()) {
    first_lull_ = first_lull_.value_or(real_now());
    is_waiting_ = real_now() - *first_lull_ < kAftermath;
  }
  return is_waiting_;
}

bool Disk::has_requests_in_flight(const Tree &tree) {
  return (region_.has_aio && has_counted_requests()) || has_uncounted_requests(tree);
}

} // namespace curfew::warp
