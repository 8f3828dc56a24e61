#include "preload/warp/stamps.h"

#include "preload/warp/shim.h"
#include "preload/warp/warning.h"

#include <cstring>

namespace curfew::warp {
namespace {

bool is_during_run(timespec time) {
  return time.tv_sec > 0 && to_duration(time) >= region().began && to_duration(time) < kNever;
}

timespec unless_given(timespec stamp) {
  const bool is_stamp = is_during_run(stamp) && !region().given_times.has(to_duration(stamp));
  return is_stamp ? region().timeline.translate(stamp) : stamp;
}

void translate_file(timespec &access, timespec &modification, timespec &change) {
  if (!active()) {
    return;
  }
  // The kernel stamps both of these at once, so a later modification time was given by somebody,
  // and so was an access time that is the same.
  const bool was_given = to_wide(modification) > to_wide(change);
  if (!was_given || to_wide(access) != to_wide(modification)) {
    access = unless_given(access);
  }
  if (!was_given) {
    modification = unless_given(modification);
  }
  translate_stamp(change);
}

template <class Stamp> void translate_first(cmsghdr &part) {
  if (Stamp stamp{}; part.cmsg_len >= CMSG_LEN(sizeof stamp)) {
    std::memcpy(&stamp, CMSG_DATA(&part), sizeof stamp);
    translate_stamp(stamp);
    std::memcpy(CMSG_DATA(&part), &stamp, sizeof stamp);
  }
}

void note_given_time(timespec time) {
  // No run lasts long enough to reach a later time.
  constexpr Duration kLongestRun = 30 * time::kDay;
  if (is_valid(&time) && is_during_run(time) &&
      to_duration(time) < real_now(CLOCK_REALTIME) + kLongestRun &&
      !region().given_times.add(to_duration(time))) {
    warn("has set too many different file times, and some may read back shifted");
  }
}

template <class Time, class Convert> void note_both(const Time *times, Convert convert) {
  if (!active()) {
    return;
  }
  ++region().touches;
  if (times != nullptr) {
    note_given_time(convert(times[0]));
    note_given_time(convert(times[1]));
  }
}

} // namespace

void translate_stamp(timespec &stamp) {
  if (active() && is_during_run(stamp)) {
    stamp = region().timeline.translate(stamp);
  }
}

void translate_stamp(timeval &stamp) {
  // The kernel has dropped the nanoseconds, which could put it in the period before its own.
  timespec precise = to_timespec(stamp);
  precise.tv_nsec += kMicrosecond - 1;
  translate_stamp(precise);
  stamp = {precise.tv_sec, precise.tv_nsec / kMicrosecond};
}

void translate_stamps(struct stat &status) {
  translate_file(status.st_atim, status.st_mtim, status.st_ctim);
}

void translate_stamps(struct stat64 &status) {
  translate_file(status.st_atim, status.st_mtim, status.st_ctim);
}

void translate_stamps(struct statx &status) {
  const std::array fields{&status.stx_atime, &status.stx_mtime, &status.stx_ctime,
                          &status.stx_btime};
  std::array<timespec, fields.size()> times{};
  for (size_t i = 0; i < fields.size(); ++i) {
    times[i] = {fields[i]->tv_sec, fields[i]->tv_nsec};
  }
  translate_file(times[0], times[1], times[2]);
  translate_stamp(times[3]);
  for (size_t i = 0; i < fields.size(); ++i) {
    fields[i]->tv_sec = times[i].tv_sec;
    fields[i]->tv_nsec = static_cast<uint32_t>(times[i].tv_nsec);
  }
}

void translate_stamps(msghdr &message) {
  for (cmsghdr *part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    switch (part->cmsg_level == SOL_SOCKET ? part->cmsg_type : 0) {
    case SO_TIMESTAMP:
    case kTimestampNew:
      translate_first<timeval>(*part);
      break;
    case SO_TIMESTAMPNS:
    case kTimestampNsNew:
    case SO_TIMESTAMPING: // its other stamps are by a device's own clock
    case kTimestampingNew:
      translate_first<timespec>(*part);
      break;
    default:
      break;
    }
  }
}

void note_given_times(const timespec *times) {
  note_both(times, [](timespec time) { return time; });
}

void note_given_times(const timeval *times) {
  note_both(times, [](timeval time) { return to_timespec(time); });
}

void note_given_times(const time_t *times) {
  note_both(times, [](time_t time) { return timespec{time, 0}; });
}

} // namespace curfew::warp
