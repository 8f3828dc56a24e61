// The clocks of one stream socket, shared by its duplicates. Time is an argument, and nothing here
// calls the kernel.
//
// Any thread or signal handler may use a record at any time, so there is no lock. A record is never
// unmapped, and the kernel is asked again before a connection is ended (expiry.h), so the worst
// that a race can do is to restart a clock.
#pragma once

#include "preload/inject/config.h"
#include "preload/inject/limits/dialogue.h"
#include "preload/inject/relaxed.h"

namespace curfew::preload {

enum Direction : uint8_t { kIn, kOut };
inline constexpr Direction kDirections[] = {kIn, kOut};

constexpr rules::Limit limit_for(Direction way) {
  return way == kIn ? rules::kRead : rules::kWrite;
}

// The directions in which the program is waiting.
using Wants = std::array<bool, 2>;
constexpr Wants only(Direction way) { return {way == kIn, way == kOut}; }

// In place of a time: the clock starts when the program next waits. An event loop then reads the
// time once for all that it did in a turn, and a clock that starts later can't run out early.
inline constexpr Deadline kAtNextWait{kNever.ns - 1};

enum class Phase : uint8_t { kFresh, kConnecting, kOpen, kExpired };

struct Side {
  static constexpr int kNoEpoll = -1;

  Relaxed<Deadline> since;      // the start of the wait that has seen no progress, or never
  Relaxed<Deadline> last_look;  // the end of the latest wait; in the future while a thread sleeps
  Relaxed<Deadline> held_until; // the end of the next transfer's --delay; never until it starts
  Relaxed<int> epoll;           // the epoll that is watching this direction
  Relaxed<bool> drawn;          // --fail has already spared the next transfer

  bool is_watched(Deadline now) const { return epoll != kNoEpoll || last_look.get() >= now; }
};

// The program's latest epoll_ctl for the socket.
struct Registration {
  Relaxed<int> epoll;
  Relaxed<uint32_t> events;
  Relaxed<uint32_t> hidden; // those that are withheld from the kernel for a --delay
  Relaxed<uint64_t> data;
};

// --min-rate. A window starts with a wait or a transfer, and again once its quota has moved.
struct Window {
  Relaxed<int64_t> quota; // 0 if there is no such limit
  Relaxed<Deadline> start;
  Relaxed<int64_t> moved;
  Relaxed<uint64_t> delivered; // by the kernel's count, when it was last asked
  Relaxed<bool> heard;         // bytes have come in, so a send begins another exchange
  Relaxed<bool> trickles;      // bytes have moved in its second half

  void restart(Deadline now) {
    start = now;
    moved = 0;
    heard = trickles = false;
  }
};

struct Due {
  Deadline at;
  rules::Limit limit;
};

// What every transfer touches comes first.
struct alignas(64) Connection {
  kernel::Atomic<Phase> phase;
  Relaxed<bool> tcp;
  Relaxed<bool> accepted;
  Relaxed<bool> observed;
  Relaxed<bool> faulty;
  Relaxed<bool> follows_dialogue;
  Relaxed<bool> reported; // the program has been told of the expiry
  Relaxed<bool> queued;   // this and the next two are the schedule's
  Relaxed<uint32_t> next_queued;
  kernel::Atomic<uint32_t> changes;
  Relaxed<uint32_t> index;
  Relaxed<int> fd; // one of those that refer to it
  std::array<Relaxed<Duration>, rules::kLimits> limit;
  std::array<Side, 2> side;
  Relaxed<Deadline> born;
  Relaxed<Deadline> asked; // when the reply clock started, or never
  Relaxed<Deadline> last_send;
  Relaxed<uint64_t> asked_size; // bytes sent since then
  Registration registration;
  Relaxed<Deadline> last_asked; // for when what seemed an answer turns out to be none
  Dialogue dialogue;
  Window window;
  Relaxed<uint32_t> forks; // fork_count when it was made, if no other process had it then
  kernel::Atomic<uint32_t> references;
  Relaxed<uint32_t> row;
  Relaxed<uint64_t> inode;
  Relaxed<uint64_t> seen_traffic;
  Relaxed<rules::NameKey> name;
  Relaxed<Deadline> connect_held_until;
  Relaxed<Deadline> sampled;
  std::array<Relaxed<Duration>, rules::kCalls> delay;
  std::array<Relaxed<int64_t>, rules::kCalls> failure;

  // Back to a socket that has no peer. What epoll is watching stays.
  void clear();
  void begin(const rules::Terms &terms, Deadline birth);
  void connected(Deadline now);

  // The program has started a wait, or found the socket not ready.
  void look(Direction way, Deadline now);
  // It is still in that wait, and will be at least until `until`.
  void stay(Direction way, Deadline now, Deadline until);
  // Starts the clocks that were left for the next wait.
  void start_clocks(Deadline now);
  // An epoll no longer watches the direction.
  void unwatch(Direction way);
  // The dialogue has had the bytes, and `asks` is its verdict on a send.
  void progress(Direction way, size_t bytes, bool asks, Deadline now);

  Deadline start_of(rules::Limit which) const;
  // The first limit to run out if the program goes on waiting for `wants`.
  Due due(Wants wants) const;
  // When a --delay ends; in the past if there is none.
  Deadline held_until(Direction way) const;

private:
  void count_towards_quota(Direction way, size_t bytes, Deadline now);
};

inline Deadline Connection::start_of(rules::Limit which) const {
  switch (which) {
  case rules::kRead:
    return side[kIn].since;
  case rules::kWrite:
    return side[kOut].since;
  case rules::kReply:
    return asked;
  case rules::kRate:
    return window.start;
  default:
    return born;
  }
}

[[gnu::always_inline]] inline Due Connection::due(Wants wants) const {
  Due first{kNever, rules::kTotal};
  const auto consider = [&](rules::Limit which, bool applies) __attribute__((always_inline)) {
    // Neither is negative, so their unsigned sum can't wrap.
    const uint64_t at =
        static_cast<uint64_t>(start_of(which).ns) + static_cast<uint64_t>(limit[which].get());
    if (applies && at < static_cast<uint64_t>(first.at.ns)) {
      first = {{static_cast<int64_t>(at)}, which};
    }
  };
  const Phase now_in = phase.load();
  if (now_in == Phase::kConnecting || now_in == Phase::kOpen) {
    consider(rules::kConnect, now_in == Phase::kConnecting);
    consider(rules::kReply, wants[kIn]);
    consider(rules::kRead, wants[kIn]);
    consider(rules::kWrite, wants[kOut]);
    consider(rules::kRate, wants[kIn] || wants[kOut]);
    consider(rules::kTotal, true);
  }
  return first;
}

} // namespace curfew::preload
