// The memory that a launcher shares with its process tree. It is a memfd, so it has no name and
// goes away with the last process that uses it.
#pragma once

#include "preload/warp/connections.h"
#include "preload/warp/notes.h"
#include "preload/warp/schedule.h"
#include "preload/warp/slot.h"
#include "preload/warp/timeline.h"

#include <span>
#include <string_view>

namespace curfew::warp {

// Holds PID:FD:KEY: the launcher, its descriptor for the region, and the region's key. Under
// --strict, kStrictSuffix follows, for a process that can't reach the region to find that out.
inline constexpr char kRegionVariable[] = "CURFEW_WARP";
inline constexpr std::string_view kStrictSuffix = ":strict";

// When an armed timerfd expires. Several processes may hold one timerfd.
struct SharedTimer {
  std::atomic<uint32_t> use; // odd while in use
  Schedule schedule;         // it stays the same throughout a use
  std::atomic<int64_t> fired;
  std::atomic<uint64_t> unread; // the count that was last stored in the timerfd

  // For TFD_TIMER_CANCEL_ON_SET: the last step of the wall clock that made the timerfd readable,
  // and the last that a call has reported.
  bool is_cancellable;
  std::atomic<uint32_t> step_shown;
  std::atomic<uint32_t> step_reported;
};

// The exact deadline of an alarm whose process is in the middle of an exec.
struct CarriedAlarm {
  std::atomic<pid_t> process;
  std::atomic<Instant> deadline;
};

// A context of kernel AIO. Its ring says how many requests have ended, modulo the ring's size.
struct AioContext {
  void release() {
    ring = 0;
    process = 0;
  }

  std::atomic<pid_t> process; // 0 if the entry is free
  std::atomic<uint64_t> ring; // its address there
  std::atomic<uint64_t> submitted;
  std::atomic<uint64_t> completed; // as far as the launcher has seen
};

// One step of the wall clock, which the launcher is asked to make.
struct WallStep {
  Word asked;    // the asker's ticket
  Word answered; // the same, when the launcher has finished
  timespec time;
  bool is_relative;
  std::atomic<bool> was_in_range;
};

// The first program that --strict has refused within the tree.
struct Refusal {
  // Does nothing if there has been one already.
  void record(std::string_view path, std::string_view why);

  std::atomic<bool> is_claimed;
  std::atomic<bool> is_written;
  std::array<char, PATH_MAX> program;
  std::array<char, 128> reason;
};

// One `curfew warp advance`. The caller holds a lock on the region's file.
struct Request {
  static constexpr Duration kToNextDeadline = -1;
  enum class Answer : uint32_t { kDone, kNoDeadline, kTooFar };

  Word asked;
  Word answered; // equals `asked` when the launcher has finished
  std::atomic<Duration> amount;
  std::atomic<Duration> patience;
  std::atomic<Answer> answer;
  std::atomic<pid_t> busy_thread; // one that outlasted the patience, or 0
  std::array<char, 64> busy_name;
};

struct Region {
  static constexpr uint64_t kLayout = 0x3230'7072'6177'6663; // "cfwarp02"

  std::span<Slot> used_slots() {
    return {slots.data(), std::min<size_t>(slot_count, slots.size())};
  }
  // Returns null if every slot is taken.
  Slot *claim_slot();
  // Fills in the slot, and lets the launcher know.
  void announce(Slot &slot, Instant deadline, Setting setting);
  // Whether the last write to a descriptor was cut short for lack of room. Several share each flag.
  std::atomic<bool> &ran_out_of_room(pid_t process, int fd) {
    return short_writes[(scatter(static_cast<uint64_t>(process)) + static_cast<uint64_t>(fd)) %
                        short_writes.size()];
  }
  // Has the launcher set the wall clock, or move it by `time`. Returns false if that is out of
  // range, or if the launcher has gone, which a caller that `sees_launcher` by its id finds sooner.
  bool step_wall(timespec time, bool is_relative, bool sees_launcher);

  uint64_t layout;
  uint64_t key;
  uint64_t pid_namespace;
  pid_t launcher;
  bool is_strict;
  int64_t began; // the kernel's first stamp of the run
  Clock clock;
  std::atomic<bool> ended; // the launcher has gone, and the clock runs on without jumps

  // Each is set for good by the first process that does such a thing.
  std::atomic<bool> has_socket_timeouts;
  std::atomic<bool> has_timerfds;
  std::atomic<bool> has_cancellable_timerfds;
  std::atomic<bool> has_requeued; // a futex's waiters
  std::atomic<bool> has_stamped_sockets;
  std::atomic<bool> has_tcp;
  std::atomic<bool> has_aio;
  std::atomic<bool> has_terminals;

  alignas(64) Word doorbell;
  std::atomic<bool> listening; // the launcher wants the doorbell rung for the next wait
  std::atomic<uint32_t> next_order;
  std::atomic<uint32_t> slot_count;
  // The earliest deadline for which the launcher still owes a kick. Later waiters let it go first.
  std::atomic<Instant> owed;
  Request request;
  std::atomic<uint32_t> last_step_ticket;
  std::array<WallStep, 64> wall_steps; // by ticket, modulo the size
  Refusal refusal;

  // Each changes when the tree does such a thing.
  alignas(64) std::atomic<uint32_t> output_waits;
  std::atomic<uint32_t> touches; // setting a file's times

  std::array<CarriedAlarm, 1024> alarms; // by process id, modulo the size
  std::array<std::atomic<bool>, 65536> short_writes;
  std::array<AioContext, 256> aio_contexts;
  std::array<Slot, 32768> slots;
  std::array<SharedTimer, 65536> timers;
  Notes notes;
  Connections connections;
  Timeline timeline;
  GivenTimes given_times;
};

// Returns null unless `fd` is a region.
Region *map_region(int fd);

struct Attachment {
  Region *region = nullptr;
  int fd = -1;
  bool owns_fd = false;
};

// Finds the region that a value of kRegionVariable names.
Attachment attach(const char *address);

// Identifies the caller's PID namespace; 0 if /proc can't tell.
uint64_t pid_namespace();

} // namespace curfew::warp
