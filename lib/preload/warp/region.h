// The memory that a launcher shares with its process tree. It is a memfd, so it has no name and
// goes away with the last process that uses it.
#pragma once

#include "preload/warp/slot.h"

#include <span>

namespace curfew::warp {

// Holds PID:FD:KEY: the launcher, its descriptor for the region, and the region's key.
inline constexpr char kRegionVariable[] = "CURFEW_WARP";

// When an armed timerfd expires. Several processes may hold one timerfd.
struct SharedTimer {
  std::atomic<uint32_t> use; // odd while in use
  std::atomic<Instant> deadline;
  std::atomic<Duration> interval;
  std::atomic<uint64_t> unread; // the count that was last stored in the timerfd
};

// The exact deadline of an alarm whose process is in the middle of an exec.
struct CarriedAlarm {
  std::atomic<pid_t> process;
  std::atomic<Instant> deadline;
};

// TCP_INFO says how long ago a socket last had traffic, in real time. The launcher looks at every
// socket before a jump, and notes when its counts were first seen at their present values.
struct TcpHistory {
  struct Count {
    std::atomic<uint64_t> bytes;
    std::atomic<Instant> since;
  };

  std::atomic<uint64_t> inode;
  Count received;
  Count acknowledged;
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
  static constexpr uint64_t kLayout = 0x3130'7072'6177'6663; // "cfwarp01"

  std::span<Slot> used_slots() {
    return {slots.data(), std::min<size_t>(slot_count, slots.size())};
  }
  // Returns null if every slot is taken.
  Slot *claim_slot();
  // Fills in the slot, and lets the launcher know.
  void announce(Slot &slot, Instant deadline, Setting setting);

  uint64_t layout;
  uint64_t key;
  uint64_t pid_namespace;
  pid_t launcher;
  Clock clock;
  std::atomic<bool> ended; // the launcher has gone, and the clock runs on without jumps

  // Each is set for good by the first process that does such a thing.
  std::atomic<bool> has_socket_timeouts;
  std::atomic<bool> has_timerfds;
  std::atomic<bool> has_tcp;
  std::atomic<bool> has_terminals;

  alignas(64) Word doorbell;
  std::atomic<bool> listening; // the launcher wants the doorbell rung for the next wait
  std::atomic<uint32_t> next_order;
  std::atomic<uint32_t> slot_count;
  Request request;

  std::array<CarriedAlarm, 1024> alarms; // by process id, modulo the size
  std::array<TcpHistory, 16384> sockets; // by inode, likewise
  std::array<Slot, 32768> slots;
  std::array<SharedTimer, 65536> timers;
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
