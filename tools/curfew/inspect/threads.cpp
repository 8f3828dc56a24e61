#include "threads.h"

#include "blocked_call.h"
#include "output/text.h"
#include "process/keeper/pids.h"
#include "time/ascii.h"
#include "time/clock.h"

#include <cstring>
#include <fcntl.h>

namespace curfew::command {
namespace {

using process::Stat;

constexpr size_t kMostGroups = 64;
constexpr size_t kMostNames = 200; // in a group
constexpr long kLineWidth = 100;

// Threads that wait alike, and whose names differ at most in their numbers.
struct Kind {
  size_t group;
  char name[sizeof Stat::name];    // the first one's
  char pattern[sizeof Stat::name]; // with # for each number
  bool names_differ;
  int first_id;
  unsigned count;
};

struct Group {
  size_t wait_at; // where its words are in Survey::waits_
  unsigned count;
};

void make_pattern(std::string_view name, char *pattern) {
  bool in_number = false;
  for (const char c : name) {
    const bool digit = ascii::is_digit(c);
    if (!digit || !in_number) {
      *pattern++ = digit ? '#' : c;
    }
    in_number = digit;
  }
}

class Survey {
public:
  // Returns false if there is no room for it.
  bool add(int id, const char *name, std::string_view wait) {
    size_t group = 0;
    while (group < groups_.size() && wait_of(group) != wait) {
      ++group;
    }
    if (group == groups_.size()) {
      if (group == kMostGroups || groups_.add() == nullptr) {
        return false;
      }
      groups_[group].wait_at = waits_.view().size();
      std::fwrite(wait.data(), 1, wait.size(), waits_.file());
      std::fputc('\0', waits_.file());
    }
    Kind *kind = kind_for(group, id, name);
    if (kind == nullptr) {
      return false;
    }
    kind->names_differ |= std::strcmp(kind->name, name) != 0;
    ++kind->count;
    ++groups_[group].count;
    return true;
  }

  void put(FILE *out, int indent, bool only_thread) {
    for (size_t group = 0; group < groups_.size(); ++group) {
      std::fprintf(out, "%*s", indent, "");
      if (groups_[group].count > 1) {
        std::fprintf(out, "%u threads %s:", groups_[group].count, wait_of(group).data());
        put_names(out, group, indent + 2);
        continue;
      }
      for (size_t index = 0; !only_thread && index < kinds_.size(); ++index) {
        if (kinds_[index].group == group) {
          std::fprintf(out, "thread %d ", kinds_[index].first_id);
          put_word(out, kinds_[index].name);
          std::fputs(": ", out);
        }
      }
      std::fprintf(out, "%s\n", wait_of(group).data());
    }
  }

private:
  std::string_view wait_of(size_t group) { return waits_.c_str() + groups_[group].wait_at; }

  Kind *kind_for(size_t group, int id, const char *name) {
    Kind fresh{.group = group,
               .name = {},
               .pattern = {},
               .names_differ = false,
               .first_id = id,
               .count = 0};
    std::copy_n(name, std::strlen(name), fresh.name);
    make_pattern(name, fresh.pattern);
    for (size_t index = 0; index < kinds_.size(); ++index) {
      if (kinds_[index].group == group && std::strcmp(kinds_[index].pattern, fresh.pattern) == 0) {
        return &kinds_[index];
      }
    }
    Kind *kind = kinds_.add();
    if (kind != nullptr) {
      *kind = fresh;
    }
    return kind;
  }

  void put_names(FILE *out, size_t group, int indent) const {
    size_t count = 0;
    long column = kLineWidth;
    for (size_t index = 0; index < kinds_.size() && count <= kMostNames; ++index) {
      const Kind &kind = kinds_[index];
      if (kind.group != group) {
        continue;
      }
      Text name;
      put_word(name.file(), kind.name);
      if (kind.count > 1) {
        std::fprintf(name.file(), kind.names_differ ? " and %u like it" : " x%u",
                     kind.count - (kind.names_differ ? 1 : 0));
      }
      std::fputs(count++ != 0 ? "," : "", out);
      if (column + std::ssize(name.view()) + 2 > kLineWidth) {
        column = std::fprintf(out, "\n%*s", indent - 1, "");
      }
      column += std::fprintf(out, " %s", count > kMostNames ? "..." : name.c_str()) + 1;
    }
    std::fputc('\n', out);
  }

  Text waits_;
  process::keeper::List<Group> groups_;
  process::keeper::List<Kind> kinds_;
};

} // namespace

const char *state_name(char state) {
  switch (state) {
  case 'R':
    return "running";
  case 'S':
  case 'I':
    return "sleeping";
  case 'D':
    return "waiting uninterruptibly";
  case 'T':
    return "stopped";
  case 't':
    return "stopped by a debugger";
  case 'Z':
  case 'X':
    return "ended";
  default:
    return "in an unknown state";
  }
}

ThreadState::ThreadState(pid_t pid, pid_t thread) {
  const kernel::UniqueFd task = process::open_at(
      AT_FDCWD, process::ProcPath("/proc/", pid, "/task/", std::max(thread, 0)).c_str());
  if (!process::keeper::read_stat(task.get(), stat)) {
    stat = {};
    stat.state = 'X';
  }
  std::fputs(state_name(stat.state), doing.file());
  if (stat.state != 'R' && stat.state != 'Z' && stat.state != 'X') {
    put_blocked_call(doing.file(), pid, task.get());
  }
}

void put_threads(FILE *out, const Resident &resident, int indent, time::Deadline hurry_from) {
  using process::keeper::Numbers;
  const kernel::UniqueFd threads =
      process::open_at(AT_FDCWD, process::ProcPath("/proc/", resident.pid, "/task").c_str());
  Survey survey;
  unsigned count = 0;
  unsigned left_out = 0;
  Numbers ids(threads.get(), Numbers::kDirectory);
  for (int id = ids.next(); id >= 0; id = ids.next()) {
    if (count > 0 && time::now() >= hurry_from) {
      ++left_out;
    } else if (ThreadState thread(resident.pid, id); thread.stat.state != 'X') {
      ++(survey.add(id, thread.stat.name, thread.doing.view()) ? count : left_out);
    }
  }
  survey.put(out, indent, count + left_out == 1);
  if (left_out != 0) {
    std::fprintf(out, "%*sand %u more threads\n", indent, "", left_out);
  } else if (count == 0) {
    std::fprintf(out, "%*sended\n", indent, "");
  }
}

} // namespace curfew::command
