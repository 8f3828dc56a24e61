// Reading and setting the times of files.
#include "preload/hook/next.h"
#include "preload/warp/stamps.h"
#include "preload/warp/wait.h"

#include <fcntl.h>
#include <utime.h>

using namespace curfew::warp;

CURFEW_NEXT(statx);
CURFEW_NEXT(utime);
CURFEW_NEXT(utimes);
CURFEW_NEXT(lutimes);
CURFEW_NEXT(futimes);
CURFEW_NEXT(futimesat);
CURFEW_NEXT(futimens);
CURFEW_NEXT(utimensat);

namespace {

template <class Status> int translated(int result, Status *status) {
  if (result == 0) {
    translate_stamps(*status);
  }
  return result;
}

template <class Time> int noted(int result, const Time *times) {
  if (result == 0) {
    note_given_times(times);
  }
  return result;
}

template <class Status> int stat_at(int folder, const char *path, Status *status, int flags) {
  return translated(to_libc(raw(SYS_newfstatat, folder, path, status, flags)), status);
}

template <class Status> int stat_fd(int fd, Status *status) {
  return translated(to_libc(raw(SYS_fstat, fd, status)), status);
}

} // namespace

#if __GLIBC_PREREQ(2, 33)
#define CURFEW_STAT_HOOKS(stat, lstat, fstat, fstatat)                                             \
  CURFEW_NEXT(stat);                                                                               \
  CURFEW_NEXT(lstat);                                                                              \
  CURFEW_NEXT(fstat);                                                                              \
  CURFEW_NEXT(fstatat);                                                                            \
  CURFEW_HOOK int stat(const char *file, struct stat *buf) noexcept {                              \
    return translated(next_##stat(file, buf), buf);                                                \
  }                                                                                                \
  CURFEW_HOOK int lstat(const char *file, struct stat *buf) noexcept {                             \
    return translated(next_##lstat(file, buf), buf);                                               \
  }                                                                                                \
  CURFEW_HOOK int fstat(int fd, struct stat *buf) noexcept {                                       \
    return translated(next_##fstat(fd, buf), buf);                                                 \
  }                                                                                                \
  CURFEW_HOOK int fstatat(int fd, const char *file, struct stat *buf, int flag) noexcept {         \
    return translated(next_##fstatat(fd, file, buf, flag), buf);                                   \
  }

CURFEW_STAT_HOOKS(stat, lstat, fstat, fstatat)
CURFEW_STAT_HOOKS(stat64, lstat64, fstat64, fstatat64)
#endif

// What programs that were built before glibc 2.33 call. A later libc hides its own from dlsym.
#define CURFEW_OLD_STAT_HOOKS(stat, statat)                                                        \
  CURFEW_HOOK int __x##stat(int, const char *file, struct stat *buf) noexcept {                    \
    return stat_at(AT_FDCWD, file, buf, 0);                                                        \
  }                                                                                                \
  CURFEW_HOOK int __lx##stat(int, const char *file, struct stat *buf) noexcept {                   \
    return stat_at(AT_FDCWD, file, buf, AT_SYMLINK_NOFOLLOW);                                      \
  }                                                                                                \
  CURFEW_HOOK int __fx##stat(int, int fd, struct stat *buf) noexcept { return stat_fd(fd, buf); }  \
  CURFEW_HOOK int __fx##statat(int, int fd, const char *file, struct stat *buf,                    \
                               int flag) noexcept {                                                \
    return stat_at(fd, file, buf, flag);                                                           \
  }

CURFEW_OLD_STAT_HOOKS(stat, statat)
CURFEW_OLD_STAT_HOOKS(stat64, statat64)

CURFEW_HOOK int statx(int dirfd, const char *path, int flags, unsigned mask,
                      struct statx *buf) noexcept {
  return translated(next_statx(dirfd, path, flags, with_change_time(mask), buf), buf);
}

CURFEW_HOOK int utime(const char *file, const utimbuf *file_times) noexcept {
  return noted(next_utime(file, file_times), reinterpret_cast<const time_t *>(file_times));
}

CURFEW_HOOK int utimes(const char *file, const timeval tvp[2]) noexcept {
  return noted(next_utimes(file, tvp), tvp);
}

CURFEW_HOOK int lutimes(const char *file, const timeval tvp[2]) noexcept {
  return noted(next_lutimes(file, tvp), tvp);
}

CURFEW_HOOK int futimes(int fd, const timeval tvp[2]) noexcept {
  return noted(next_futimes(fd, tvp), tvp);
}

CURFEW_HOOK int futimesat(int fd, const char *file, const timeval tvp[2]) noexcept {
  return noted(next_futimesat(fd, file, tvp), tvp);
}

CURFEW_HOOK int futimens(int fd, const timespec times[2]) noexcept {
  return noted(next_futimens(fd, times), times);
}

CURFEW_HOOK int utimensat(int fd, const char *path, const timespec times[2], int flags) noexcept {
  return noted(next_utimensat(fd, path, times, flags), times);
}
