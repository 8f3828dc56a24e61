// The kernel's stamps on files and packets, as the tree is to see them.
#pragma once

#include <ctime>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>

namespace curfew::warp {

// The socket options for a program that asks for 64-bit times by name. Here they are the same.
inline constexpr int kTimestampNew = 63;
inline constexpr int kTimestampNsNew = 64;
inline constexpr int kTimestampingNew = 65;

// Each does nothing off the virtual clock.
void translate_stamps(struct stat &status);
void translate_stamps(struct stat64 &status);
void translate_stamps(struct statx &status);
void translate_stamps(msghdr &message);
void translate_stamp(timespec &stamp);
void translate_stamp(timeval &stamp);

// The mask to give statx, whose modification time can't be translated without its change time.
constexpr unsigned with_change_time(unsigned mask) {
  return (mask & STATX_MTIME) != 0 ? mask | STATX_CTIME : mask;
}

// Call these once a file has been given its two times, so that they read back as they were set.
// Null stands for the present.
void note_given_times(const timespec *times);
void note_given_times(const timeval *times);
void note_given_times(const time_t *times);

} // namespace curfew::warp
