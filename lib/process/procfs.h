// Reading /proc with no lock and no heap, as the keeper must.
#pragma once

#include "kernel/fd.h"
#include "kernel/syscall.h"

#include <cstdint>
#include <dirent.h>
#include <optional>
#include <string_view>

namespace curfew::process {

// A short path, put together from words and numbers.
class ProcPath {
public:
  template <class... Parts> explicit ProcPath(Parts... parts) { (append(parts), ...); }
  const char *c_str() const { return text_; }

private:
  void append(const char *word);
  void append(int number);

  char text_[64]{};
  size_t size_ = 0;
};

// Read-only. Empty on failure.
kernel::UniqueFd open_at(int directory, const char *path);

// The digits at the front of `text`, which are removed from it.
uint64_t take_number(std::string_view &text, unsigned base = 10);

// This process's pid as /proc counts them, or 0 without /proc. It differs from getpid when /proc
// belongs to another pid namespace.
pid_t pid_in_proc();

struct Stat {
  char name[16];
  char state;
  pid_t parent;
  unsigned threads;
  uint64_t start_time;

  // A process whose first thread has ended looks like a zombie while the others run.
  bool alive() const { return (state != 'Z' && state != 'X') || threads > 1; }
};

std::optional<Stat> read_stat(int directory, const char *path = "stat");

// Calls visit(int) for each entry of an open directory whose name is a number.
template <class Visit> void for_each_numbered(int directory, Visit visit) {
  // Small batches, so that processes born during a pass over /proc are seen while still fresh.
  alignas(dirent64) char batch[1024];
  long size = 0;
  while ((size = kernel::sys(SYS_getdents64, directory, batch, sizeof batch)) > 0) {
    for (long offset = 0; offset < size;) {
      const char *entry = batch + offset;
      std::string_view name = entry + offsetof(dirent64, d_name);
      const uint64_t number = take_number(name);
      if (name.empty()) {
        visit(static_cast<int>(number));
      }
      offset += *reinterpret_cast<const uint16_t *>(entry + offsetof(dirent64, d_reclen));
    }
  }
}

// Calls visit(std::string_view) for each piece of a file that ends in `separator`. Only the first
// 255 bytes of a piece are passed on.
template <class Visit> void for_each_piece(int fd, char separator, Visit visit) {
  char batch[4096];
  char piece[255];
  size_t length = 0;
  long size = 0;
  while ((size = kernel::sys(SYS_read, fd, batch, sizeof batch)) > 0) {
    for (const char c : std::string_view(batch, static_cast<size_t>(size))) {
      if (c == separator) {
        visit(std::string_view(piece, std::exchange(length, 0)));
      } else if (length < sizeof piece) {
        piece[length++] = c;
      }
    }
  }
}

// Drops `count` space-separated fields from the front of `text`.
void skip_fields(std::string_view &text, int count);

} // namespace curfew::process
