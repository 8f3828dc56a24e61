// Reading /proc.
#pragma once

#include "process/keeper/carried.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// A short path, put together from words and numbers.
class ProcPath {
public:
  template <class... Parts> CURFEW_CARRIED_INLINE explicit ProcPath(Parts... parts) {
    (append(parts), ...);
  }
  CURFEW_CARRIED_INLINE const char *c_str() const { return text_; }

private:
  CURFEW_CARRIED void append(const char *part);
  CURFEW_CARRIED void append(int number);

  char text_[64];
  size_t size_ = 0;
};

// Writes the last `width` digits of `number`, with no NUL.
CURFEW_CARRIED void put_digits(char *place, size_t width, uint64_t number);

// Read-only. Returns an fd, or -errno.
CURFEW_CARRIED int open_to_read(int directory, const char *path);

// This process's pid as /proc counts them, or 0 without /proc. It differs from getpid when /proc
// belongs to another pid namespace.
CURFEW_CARRIED pid_t pid_in_proc();

// Whether the kernel lists each thread's children (CONFIG_PROC_CHILDREN).
CURFEW_CARRIED bool kernel_lists_children();

struct Stat {
  char name[16];
  char state;
  bool has_executed; // since it was forked
  pid_t parent;
  pid_t group;
  unsigned threads;
  uint64_t user_ticks;   // with those of the children that it has reaped
  uint64_t system_ticks; // likewise
  uint64_t start_time;   // in ticks since boot
  uint64_t resident_pages;
  uint64_t blocked; // of the signals below 32
  uint64_t ignored; // likewise
  uint64_t caught;  // likewise

  // A process whose first thread has ended looks like a zombie while the others run.
  CURFEW_CARRIED_INLINE bool alive() const { return (state != 'Z' && state != 'X') || threads > 1; }
};

// The tick of /proc, which is the same on every 64-bit machine that Linux still runs on.
inline constexpr int64_t kNanosecondsPerTick = 10'000'000;

// `directory` is that of a process or a thread. Returns false if it has gone.
CURFEW_CARRIED bool read_stat(int directory, Stat &stat);

// The numbers in an open file, or the names in an open directory that are numbers.
class Numbers {
public:
  enum Source { kFile, kDirectory };
  CURFEW_CARRIED_INLINE Numbers(int fd, Source source) : fd_(fd), source_(source) {}

  // Returns the next, or -1.
  CURFEW_CARRIED int next();

private:
  CURFEW_CARRIED bool fill();

  int fd_;
  Source source_;
  long size_ = 0;
  long offset_ = 0;
  alignas(8) char batch_[4096];
};

// Closes every fd but the `count` in `kept`, which is in rising order.
CURFEW_CARRIED void close_all_but(const int *kept, size_t count);

} // namespace curfew::process::keeper
#pragma GCC visibility pop
