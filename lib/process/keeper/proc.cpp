#include "process/keeper/proc.h"

#include <climits>
#include <dirent.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

namespace curfew::process::keeper {
namespace {

// Places in /proc/PID/stat, as proc(5) numbers them.
enum StatField {
  kStatState = 3,
  kStatParent = 4,
  kStatGroup = 5,
  kStatFlags = 9,
  kStatUser = 14,
  kStatSystem = 15,
  kStatChildrensUser = 16,
  kStatChildrensSystem = 17,
  kStatThreads = 20,
  kStatStart = 22,
  kStatResident = 24,
  kStatBlocked = 32,
  kStatIgnored = 33,
  kStatCaught = 34,
};
constexpr uint64_t kForkedWithoutExec = 0x40; // PF_FORKNOEXEC

CURFEW_CARRIED_INLINE bool is_decimal(char c) { return c >= '0' && c <= '9'; }

CURFEW_CARRIED uint64_t number_at(const char *text) {
  uint64_t number = 0;
  for (; is_decimal(*text); ++text) {
    number = number * 10 + static_cast<uint64_t>(*text - '0');
  }
  return number;
}

CURFEW_CARRIED void close_unless_kept(int fd, const int *kept, size_t count) {
  for (size_t index = 0; index < count; ++index) {
    if (kept[index] == fd) {
      return;
    }
  }
  call(SYS_close, fd);
}

} // namespace

CURFEW_CARRIED void ProcPath::append(const char *part) {
  for (; *part != '\0' && size_ < sizeof text_ - 1; ++part) {
    text_[size_++] = *part;
  }
  text_[size_] = '\0';
}

CURFEW_CARRIED void ProcPath::append(int number) {
  CURFEW_UNSET char digits[11];
  put_digits(digits, sizeof digits - 1, static_cast<unsigned>(number));
  digits[sizeof digits - 1] = '\0';
  const char *first = digits;
  while (first[0] == '0' && first[1] != '\0') {
    ++first;
  }
  append(first);
}

CURFEW_CARRIED void put_digits(char *place, size_t width, uint64_t number) {
  for (; width > 0; number /= 10) {
    place[--width] = static_cast<char>('0' + number % 10);
  }
}

CURFEW_CARRIED int open_to_read(int directory, const char *path) {
  return call_int(SYS_openat, directory, path, O_RDONLY | O_CLOEXEC);
}

CURFEW_CARRIED pid_t pid_in_proc() {
  CURFEW_UNSET char link[16];
  const char *self = CURFEW_CARRIED_TEXT("/proc/self");
  link[most(call(SYS_readlinkat, AT_FDCWD, self, &link, sizeof link - 1), 0)] = '\0';
  return static_cast<pid_t>(number_at(link));
}

CURFEW_CARRIED bool kernel_lists_children() {
  const char *own = CURFEW_CARRIED_TEXT("/proc/thread-self/children");
  return call(SYS_faccessat, AT_FDCWD, own, R_OK) == 0;
}

CURFEW_CARRIED bool read_stat(int directory, Stat &stat) {
  const Fd file(open_to_read(directory, CURFEW_CARRIED_TEXT("stat")));
  CURFEW_UNSET char line[1024];
  const long size = file ? most(call(SYS_read, file.get(), &line, sizeof line - 1), 0) : 0;
  line[size] = '\0';
  // The name may hold anything, brackets included, but nothing after it does.
  long open = 0;
  while (open < size && line[open] != '(') {
    ++open;
  }
  long close = size;
  while (close > open && line[close] != ')') {
    --close;
  }
  CURFEW_UNSET uint64_t fields[kStatCaught + 1];
  int next = kStatState;
  for (long place = close; place < size && next <= kStatCaught; ++place) {
    if (line[place] == ' ') {
      fields[next++] = number_at(line + place + 1);
    }
  }
  if (next <= kStatCaught) {
    return false;
  }
  for (long index = 0; index < long{sizeof stat.name}; ++index) {
    const bool inside = open + 1 + index < close && index + 1 < long{sizeof stat.name};
    stat.name[index] = inside ? line[open + 1 + index] : '\0';
  }
  stat.state = line[close + 2];
  stat.has_executed = (fields[kStatFlags] & kForkedWithoutExec) == 0;
  stat.parent = static_cast<pid_t>(fields[kStatParent]);
  stat.group = static_cast<pid_t>(fields[kStatGroup]);
  stat.threads = static_cast<unsigned>(fields[kStatThreads]);
  stat.user_ticks = fields[kStatUser] + fields[kStatChildrensUser];
  stat.system_ticks = fields[kStatSystem] + fields[kStatChildrensSystem];
  stat.start_time = fields[kStatStart];
  stat.resident_pages = fields[kStatResident];
  stat.blocked = fields[kStatBlocked];
  stat.ignored = fields[kStatIgnored];
  stat.caught = fields[kStatCaught];
  return true;
}

CURFEW_CARRIED bool Numbers::fill() {
  // Small batches, so that processes born during a pass over /proc are seen while still fresh.
  constexpr size_t kEntriesAtOnce = 1024;
  if (offset_ >= size_) {
    offset_ = 0;
    size_ = source_ == kFile ? call(SYS_read, fd_, &batch_, sizeof batch_)
                             : call(SYS_getdents64, fd_, &batch_, kEntriesAtOnce);
  }
  return size_ > 0;
}

CURFEW_CARRIED int Numbers::next() {
  int number = -1;
  while (fill()) {
    const char *here = batch_ + offset_;
    if (source_ == kDirectory) {
      offset_ += *reinterpret_cast<const uint16_t *>(here + offsetof(dirent, d_reclen));
      const char *name = here + offsetof(dirent, d_name);
      if (is_decimal(*name)) {
        return static_cast<int>(number_at(name));
      }
      continue;
    }
    ++offset_;
    if (is_decimal(*here)) {
      number = (number < 0 ? 0 : number * 10) + (*here - '0');
    } else if (number >= 0) {
      break;
    }
  }
  return number;
}

CURFEW_CARRIED void close_all_but(const int *kept, size_t count) {
  bool done = true;
  int first = 0;
  for (size_t index = 0; index < count; ++index) {
    done = done && (kept[index] == first || call(SYS_close_range, first, kept[index] - 1) == 0);
    first = kept[index] + 1;
  }
  if (done && call(SYS_close_range, first, UINT_MAX) == 0) {
    return;
  }
  const Fd listing(open_to_read(AT_FDCWD, CURFEW_CARRIED_TEXT("/proc/self/fd")));
  if (listing) {
    CURFEW_UNSET Numbers fds(listing.get(), Numbers::kDirectory);
    for (int fd = fds.next(); fd >= 0; fd = fds.next()) {
      if (fd != listing.get()) {
        close_unless_kept(fd, kept, count);
      }
    }
    return;
  }
  constexpr rlim_t kMostWorthTrying = 1 << 20;
  CURFEW_UNSET rlimit limit;
  limit.rlim_cur = kMostWorthTrying;
  call(SYS_prlimit64, 0, RLIMIT_NOFILE, 0, &limit);
  for (rlim_t fd = 0; fd < limit.rlim_cur && fd < kMostWorthTrying; ++fd) {
    close_unless_kept(static_cast<int>(fd), kept, count);
  }
}

} // namespace curfew::process::keeper
