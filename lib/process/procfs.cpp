#include "process/procfs.h"

#include <algorithm>
#include <fcntl.h>

namespace curfew::process {

kernel::UniqueFd open_at(int directory, const char *path) {
  const int fd = kernel::sys_int(SYS_openat, directory, path, O_RDONLY | O_CLOEXEC);
  return kernel::UniqueFd(std::max(fd, -1));
}

std::optional<Stat> stat_of(pid_t pid) {
  const kernel::UniqueFd directory = open_at(AT_FDCWD, ProcPath("/proc/", pid).c_str());
  Stat stat{};
  const bool known = pid_in_proc() == getpid() && keeper::read_stat(directory.get(), stat);
  return known ? std::optional(stat) : std::nullopt;
}

uint64_t take_number(std::string_view &text, unsigned base) {
  uint64_t number = 0;
  for (; !text.empty(); text.remove_prefix(1)) {
    const char c = text.front();
    const bool decimal = c >= '0' && c <= '9';
    const auto digit = static_cast<unsigned>(decimal ? c - '0' : (c | 0x20) - 'a' + 10);
    if (digit >= base || (!decimal && digit < 10)) {
      break;
    }
    number = number * base + digit;
  }
  return number;
}

void skip_fields(std::string_view &text, int count) {
  for (; count > 0; --count) {
    text.remove_prefix(std::min(text.find(' '), text.size()));
    text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  }
}

} // namespace curfew::process
