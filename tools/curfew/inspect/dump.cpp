#include "dump.h"

#include "output/text.h"
#include "scope_text.h"
#include "threads.h"
#include "time/clock.h"

namespace curfew::command {
namespace {

constexpr size_t kLongestCommandLine = 400;
constexpr int kDeepestIndent = 16;

void put_command_line(FILE *out, const Resident &resident) {
  size_t room = kLongestCommandLine;
  bool cut = false;
  resident.for_each_word([&](std::string_view word) {
    cut = cut || word.size() >= room;
    if (room > 0) {
      std::fputc(' ', out);
      put_word(out, {word.data(), std::min(word.size(), room)});
      room -= std::min(word.size() + 1, room);
    }
  });
  std::fputs(cut ? " ...\n" : "\n", out);
}

// Where a resident stands in the tree. Residents are numbered from 1, and 0 is the root.
struct Links {
  size_t first_child;
  size_t next_sibling;
  size_t parent;
};

bool link(std::span<const Resident> residents, process::keeper::Pages<Links> &links) {
  process::keeper::Pages<uint32_t> number_of;
  if (!links.grow_to(residents.size() + 1) || !number_of.grow_to(process::keeper::kPidLimit)) {
    return false;
  }
  for (size_t number = 1; number <= residents.size(); ++number) {
    const Resident &resident = residents[number - 1];
    links[number].parent = number_of[static_cast<size_t>(resident.stat.parent)];
    number_of[static_cast<size_t>(resident.pid)] = static_cast<uint32_t>(number);
  }
  for (size_t number = residents.size(); number > 0; --number) {
    links[number].next_sibling = std::exchange(links[links[number].parent].first_child, number);
  }
  return true;
}

} // namespace

void put_dump(FILE *out, const ProcessList &processes) {
  const time::Deadline hurry_from = time::after(kLongestLook);
  process::keeper::Pages<Links> links;
  if (!link(processes.residents(), links)) {
    std::fputs("  (no memory to list them)\n", out);
    return;
  }
  int depth = 1;
  for (size_t number = links[0].first_child; number != 0;) {
    const Resident &resident = processes.residents()[number - 1];
    const int indent = 2 * std::min(depth, kDeepestIndent);
    const int width = std::fprintf(out, "%*s%d", indent, "", resident.pid) + 1;
    put_command_line(out, resident);
    if (time::now() < hurry_from) {
      put_threads(out, resident, width, hurry_from);
      put_scopes(out, resident.pid, width, hurry_from);
    } else {
      std::fprintf(out, "%*s%s\n", width, "", state_name(resident.stat.state));
    }
    if (links[number].first_child != 0) {
      number = links[number].first_child;
      ++depth;
      continue;
    }
    for (; number != 0 && links[number].next_sibling == 0; --depth) {
      number = links[number].parent;
    }
    number = links[number].next_sibling;
  }
}

} // namespace curfew::command
