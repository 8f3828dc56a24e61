// Reading /proc from the host, where the standard library is at hand.
#pragma once

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "process/keeper/proc.h"

#include <optional>
#include <string_view>

namespace curfew::process {

using keeper::pid_in_proc;
using keeper::ProcPath;
using keeper::Stat;

// Read-only. Empty on failure.
kernel::UniqueFd open_at(int directory, const char *path);

// Empty if there is no such process, or /proc counts pids differently.
std::optional<Stat> stat_of(pid_t pid);

// The digits at the front of `text`, which are removed from it.
uint64_t take_number(std::string_view &text, unsigned base = 10);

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
