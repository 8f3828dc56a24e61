// Reading about a thread in /proc.
#pragma once

#include "kernel/fd.h"
#include "preload/text/slices.h"
#include "preload/text/text.h"
#include "preload/warp/raw.h"

#include <fcntl.h>

namespace curfew::warp {

struct ThreadId {
  pid_t process = 0;
  pid_t thread = 0;
};

// /proc/PROCESS/task/THREAD/FILE, and then `number` if there is one.
struct ProcPath : text::Text<96> {
  ProcPath(ThreadId id, std::string_view file, int number = -1);
};

// Whether a failure to read /proc hides something, as it does unless the thread has gone. The first
// that does is reported.
bool hides_something(int error);

// A file that stays open between readings, which makes them several times cheaper, for as long as
// the launcher has descriptors to spare.
class ProcFile {
public:
  ProcFile() = default;
  ~ProcFile() { close(); }
  ProcFile(ProcFile &&) = default;
  ProcFile &operator=(const ProcFile &) = delete;

  // For a file that the kernel gives in one read. The text lasts until any ProcFile is next read.
  // If it can't be read, it is empty and errno is set.
  const char *read(ThreadId id, std::string_view file);
  const char *read(const char *path);
  void close();

private:
  kernel::UniqueFd fd_;
};

// Calls `visit(string_view)` for each piece of a file of any length, cut at `separator` and cut
// short if it is long. Returns 0 or an errno.
template <class Visit> int for_each_piece(const char *path, char separator, Visit visit) {
  const kernel::UniqueFd file(open(path, O_RDONLY | O_CLOEXEC));
  if (!file) {
    return errno;
  }
  char chunk[4096];
  std::array<char, 256> piece{};
  size_t length = 0;
  ssize_t size = 0;
  while ((size = ::read(file.get(), chunk, sizeof chunk)) > 0) {
    for (const char c : std::span(chunk, static_cast<size_t>(size))) {
      if (c == separator) {
        piece[length] = '\0';
        visit(std::string_view(piece.data(), std::exchange(length, 0)));
      } else if (length + 1 < piece.size()) {
        piece[length++] = c;
      }
    }
  }
  return size < 0 ? errno : 0;
}

// The number that follows `label` in `text`; 0 if there is none.
uint64_t number_after(const char *text, const char *label, int base = 10);

constexpr uint64_t hash_of(std::string_view text) {
  uint64_t hash = 1;
  for (const char c : text) {
    hash = (hash ^ static_cast<unsigned char>(c)) * 0x100'0000'01b3;
  }
  return hash;
}

// Copies from a process's memory. Returns false if it can't copy it all.
bool read_memory(ThreadId id, uint64_t address, void *into, size_t size);

struct ThreadStatus {
  bool is_dead() const { return state == 'Z' || state == 'X'; }
  // False if /proc couldn't be read. Such a thread is neither dead nor blocked.
  bool is_known() const { return state != '?'; }

  std::array<char, 64> name{};
  char state = 'X';
  pid_t parent = 0;
  uint64_t blocked_signals = 0;
  uint64_t caught_signals = 0;
};

// A thread that has gone is dead.
ThreadStatus status_of(ThreadId id, ProcFile &file);
ThreadStatus status_of(ThreadId id);

bool can_list_children();
bool is_descendant(pid_t process);

} // namespace curfew::warp
