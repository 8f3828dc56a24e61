#include "process/procfs.h"

#include <algorithm>
#include <fcntl.h>

namespace curfew::process {

void ProcPath::append(const char *word) {
  for (; *word != '\0' && size_ < sizeof text_ - 1; ++word) {
    text_[size_++] = *word;
  }
}

void ProcPath::append(int number) {
  char digits[12]{};
  char *first = digits + sizeof digits - 1;
  auto rest = static_cast<unsigned>(number);
  do {
    *--first = static_cast<char>('0' + rest % 10);
    rest /= 10;
  } while (rest != 0);
  append(first);
}

kernel::UniqueFd open_at(int directory, const char *path) {
  const int fd = kernel::sys_int(SYS_openat, directory, path, O_RDONLY | O_CLOEXEC);
  return kernel::UniqueFd(std::max(fd, -1));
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

pid_t pid_in_proc() {
  char link[16];
  const long size = kernel::sys(SYS_readlinkat, AT_FDCWD, "/proc/self", link, sizeof link);
  std::string_view text(link, static_cast<size_t>(std::max(size, 0L)));
  return static_cast<pid_t>(take_number(text));
}

std::optional<Stat> read_stat(int directory, const char *path) {
  const kernel::UniqueFd file = open_at(directory, path);
  char line[512];
  const long size = file ? kernel::sys(SYS_read, file.get(), line, sizeof line) : 0;
  std::string_view text(line, static_cast<size_t>(std::max(size, 0L)));
  // The name may hold anything, brackets included, but nothing after it does.
  const size_t open = text.find('(');
  const size_t close = text.rfind(')');
  if (close == std::string_view::npos || open > close || close + 2 >= text.size()) {
    return std::nullopt;
  }
  Stat stat{};
  std::copy_n(line + open + 1, std::min(close - open - 1, sizeof stat.name - 1), stat.name);
  text.remove_prefix(close + 2);
  stat.state = text.front();
  skip_fields(text, 1);
  stat.parent = static_cast<pid_t>(take_number(text));
  skip_fields(text, 16);
  stat.threads = static_cast<unsigned>(take_number(text));
  skip_fields(text, 2);
  stat.start_time = take_number(text);
  return stat;
}

} // namespace curfew::process
