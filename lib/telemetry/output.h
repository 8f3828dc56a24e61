// Whole lines, written in batches to an fd that others may be writing to as well.
#pragma once

#include "kernel/fd.h"

#include <array>
#include <string_view>
#include <sys/stat.h>

namespace curfew::telemetry {

struct LogFile {
  kernel::UniqueFd fd;
  struct stat status {};
};

kernel::Result<LogFile> open_for_log(const char *path);
kernel::Result<LogFile> duplicate_for_log(int fd);

// It may block, and needs SIGPIPE blocked: only a sink's thread writes.
class Output {
public:
  explicit Output(LogFile file) : fd_(std::move(file.fd)), file_(file.status) {}
  Output(const Output &) = delete;
  ~Output();

  // The lines that weren't written, and the latest cause.
  struct Losses {
    size_t lines = 0;
    int error = 0;
  };

  // The parts come to less than 64 KiB, and end in their only newline.
  void add(std::initializer_list<std::string_view> line);
  // Returns the losses since the last flush.
  Losses flush();

  // For a forked child, whose parent writes what was pending.
  void discard();

private:
  bool is_still_ours() const;
  int write_fully(std::string_view &text);
  void write_pending();

  kernel::UniqueFd fd_;
  struct stat file_;
  std::array<char, 65536> pending_;
  size_t size_ = 0;
  Losses losses_;
  bool mid_line_ = false; // a failed write left part of a line behind
};

} // namespace curfew::telemetry
