// The live processes of a tree at one moment, for --dump and --report.
#pragma once

#include "process/keeper/pids.h"
#include "process/procfs.h"
#include "time/deadline.h"

#include <span>

namespace curfew::command {

// Looking at a huge tree mustn't put off its end. After this long, only the cheap facts are taken.
inline constexpr time::Duration kLongestLook = 500 * time::kMillisecond;

struct Resident {
  pid_t pid;
  process::Stat stat;
  char *command_line; // words that each end in a NUL; may be empty
  size_t command_length;

  // Whether it is the keeper or the witness of a nested run, which are no part of the work.
  bool is_helper() const;

  // Calls visit(std::string_view) for each word, or with the process's name if there are none.
  template <class Visit> void for_each_word(Visit visit) const {
    std::string_view rest(command_line, command_length);
    if (rest.empty()) {
      visit(std::string_view(stat.name));
    }
    while (!rest.empty()) {
      const size_t length = std::min(rest.find('\0'), rest.size());
      visit(std::string_view(rest.data(), length));
      rest.remove_prefix(std::min(length + 1, rest.size()));
    }
  }
};

class ProcessList {
public:
  ProcessList() = default;
  ProcessList(const ProcessList &) = delete;
  ProcessList &operator=(const ProcessList &) = delete;
  ~ProcessList();

  // Adds the descendants of `root`, or just `only` if that isn't 0, unless they are listed already.
  // Returns false if /proc can't tell.
  bool take(pid_t root, pid_t only);

  // Parents come before their children.
  std::span<const Resident> residents() const { return {residents_, count_}; }
  bool contains(pid_t pid) const { return listed_.contains(pid); }

private:
  Resident *residents_ = nullptr;
  size_t count_ = 0;
  size_t capacity_ = 0;
  process::keeper::PidSet listed_;
};

} // namespace curfew::command
