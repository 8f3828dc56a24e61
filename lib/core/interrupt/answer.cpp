#include "core/interrupt/answer.h"

#include "kernel/socket_option.h"
#include "kernel/syscall.h"

#include <algorithm>
#include <cstring>
#include <poll.h>
#include <span>
#include <sys/socket.h>
#include <sys/stat.h>

namespace curfew::core {
namespace {

// A caller that retries after this many EINTRs gets a stronger answer, if there is one.
constexpr unsigned kGentleTries = 2;
// One that takes errors, and yet is back after this many, isn't looking at them. CPython's ssl
// module takes any failed poll for a socket that is ready.
constexpr unsigned kDeafTries = 64;

enum class Peer { kNetwork, kPipe, kStreamPair, kMessagePair, kDevice, kOther };

bool has_a_name(long get_name, int fd) {
  sockaddr_storage name{};
  socklen_t size = sizeof name;
  return kernel::sys(get_name, fd, &name, &size) == 0 && size > sizeof name.ss_family;
}

// Code that made both ends of a pair may use it to wake itself, or to hear from a child.
Peer peer_of(int fd) {
  struct stat file {};
  if (kernel::sys(SYS_fstat, fd, &file) != 0) {
    return Peer::kOther;
  }
  if (S_ISSOCK(file.st_mode)) {
    const bool named = has_a_name(SYS_getsockname, fd) || has_a_name(SYS_getpeername, fd);
    const int type = kernel::socket_option(fd, SO_TYPE);
    return named ? Peer::kNetwork : type == SOCK_STREAM ? Peer::kStreamPair : Peer::kMessagePair;
  }
  if (S_ISFIFO(file.st_mode)) {
    return Peer::kPipe;
  }
  return S_ISCHR(file.st_mode) ? Peer::kDevice : Peer::kOther;
}

Answer answer_transfer(bool reading, int fd, int error, bool gentle) {
  const Peer peer = peer_of(fd);
  if (peer == Peer::kNetwork || peer == Peer::kStreamPair) {
    return {error};
  }
  if (gentle || peer == Peer::kOther) {
    return {-EINTR};
  }
  if (peer == Peer::kDevice) {
    return {-EIO};
  }
  return reading ? Answer{0, true} : Answer{-EPIPE};
}

bool has_timeout(const CallKind &kind, const SystemCall &call) {
  const uintptr_t timeout = call.arguments[kind.timeout];
  return kind.in_milliseconds ? static_cast<int>(timeout) >= 0 : timeout != 0;
}

// The kernel has cleared every revents.
Answer show_errors(const SystemCall &call) {
  auto *first = reinterpret_cast<pollfd *>(call.arguments[0]);
  Answer shown{0};
  for (pollfd &fd : std::span(first, first != nullptr ? call.arguments[1] : 0)) {
    const Peer peer = fd.fd >= 0 ? peer_of(fd.fd) : Peer::kOther;
    if (peer == Peer::kNetwork || (peer == Peer::kPipe && (fd.events & POLLIN) != 0)) {
      fd.revents = peer == Peer::kPipe ? POLLHUP : POLLERR | POLLHUP;
      shown.looks_whole = shown.looks_whole || peer == Peer::kPipe;
      ++shown.result;
    }
  }
  return shown;
}

constexpr size_t kBits = 8 * sizeof(long);

void clear_sets(const SystemCall &call) {
  const size_t words = (static_cast<unsigned>(call.arguments[0]) + kBits - 1) / kBits;
  for (const uintptr_t set : std::span(call.arguments).subspan(1, 3)) {
    if (set != 0) {
      std::memset(reinterpret_cast<void *>(set), 0, words * sizeof(long));
    }
  }
}

// For select, which has left its sets as they were. The read that follows gets its own answer.
Answer show_one_readable(const SystemCall &call) {
  auto *set = reinterpret_cast<unsigned long *>(call.arguments[1]);
  const size_t count = set != nullptr ? static_cast<unsigned>(call.arguments[0]) : 0;
  for (size_t fd = 0; fd < count; ++fd) {
    const unsigned long bit = 1UL << fd % kBits;
    const Peer peer = (set[fd / kBits] & bit) != 0 ? peer_of(static_cast<int>(fd)) : Peer::kOther;
    if (peer == Peer::kNetwork || peer == Peer::kPipe || peer == Peer::kDevice) {
      clear_sets(call);
      set[fd / kBits] = bit;
      return {1};
    }
  }
  return {0};
}

// The answers come round in turn, since none of them ends every caller's loop.
Answer answer_wait(const CallKind &kind, const SystemCall &call, kernel::Trust trust,
                   unsigned tries) {
  const unsigned turn = tries % (kGentleTries + 2);
  const bool shows = turn > kGentleTries && kind.group == CallGroup::kPoll;
  if (const Answer shown = shows ? show_errors(call) : Answer{0}; shown.result != 0) {
    return shown;
  }
  const bool may_time_out = has_timeout(kind, call) || trust == kernel::Trust::kTakesTimeouts;
  const bool lost_its_count = kind.group == CallGroup::kSelect && call.arguments[0] == 0 &&
                              (call.arguments[1] | call.arguments[2] | call.arguments[3]) != 0;
  if (turn >= kGentleTries && !may_time_out && kind.group == CallGroup::kSelect) {
    if (const Answer shown = show_one_readable(call); shown.result != 0) {
      return shown;
    }
  }
  if (turn < kGentleTries || !may_time_out || lost_its_count) {
    return {-EINTR};
  }
  if (kind.group == CallGroup::kSelect) {
    clear_sets(call);
  }
  return {0, true};
}

} // namespace

Answer choose_answer(const CallKind &kind, const SystemCall &call, kernel::Trust trust, int error,
                     unsigned tries) {
  if (trust == kernel::Trust::kTakesErrors) {
    const bool deaf = tries >= kDeafTries && kind.group == CallGroup::kPoll;
    return deaf && has_timeout(kind, call) ? Answer{0, true} : Answer{error};
  }
  const bool gentle = tries < kGentleTries;
  switch (kind.group) {
  case CallGroup::kRead:
  case CallGroup::kWrite:
    return answer_transfer(kind.group == CallGroup::kRead, static_cast<int>(call.arguments[0]),
                           error, gentle);
  case CallGroup::kSocket:
  case CallGroup::kQueue:
    return {error};
  case CallGroup::kPoll:
  case CallGroup::kSelect:
  case CallGroup::kEpoll:
    return answer_wait(kind, call, trust, tries);
  case CallGroup::kSleep:
    return {0, true};
  case CallGroup::kChild:
    // Code that reaps a child whose exec has failed counts on the wait. To other code, ECHILD
    // often means "it has ended well".
    return gentle || (call.number == SYS_wait4 &&
                      is_about_to_end_or_exec(static_cast<pid_t>(call.arguments[0])))
               ? Answer{-EINTR}
               : Answer{-ECHILD, true};
  case CallGroup::kFileLock:
    return {gentle ? -EINTR : -ENOLCK};
  case CallGroup::kOpen:
    return {gentle ? -EINTR : -ENXIO};
  case CallGroup::kSignalWait:
    return gentle || !has_timeout(kind, call) ? Answer{-EINTR} : Answer{-EAGAIN, true};
  default:
    return {-EINTR};
  }
}

} // namespace curfew::core
