#include "proc.h"

#include "kernel/fd.h"
#include "kernel/memory.h"

#include <fcntl.h>
#include <unistd.h>

namespace curfew::inject {

std::string_view read_file(const char *path) {
  static constinit char *buffer = nullptr;
  static constinit size_t room = 0;
  const kernel::UniqueFd file(open(path, O_RDONLY | O_CLOEXEC));
  size_t size = 0;
  while (file) {
    if (room - size < 2) {
      const size_t larger = 2 * room + 4096;
      void *moved = std::realloc(buffer, larger);
      if (moved == nullptr) {
        break;
      }
      buffer = static_cast<char *>(moved);
      room = larger;
    }
    const ssize_t count = read(file.get(), buffer + size, room - size - 1);
    if (count <= 0) {
      buffer[size] = '\0';
      return {buffer, size};
    }
    size += static_cast<size_t>(count);
  }
  return "";
}

std::string_view read_link(int folder, const char *name, std::span<char> buffer) {
  const ssize_t size = readlinkat(folder, name, buffer.data(), buffer.size());
  return {buffer.data(), static_cast<size_t>(std::max<ssize_t>(size, 0))};
}

uint64_t number_after(std::string_view line, std::string_view label, int base) {
  const size_t at = line.find(label);
  return at != std::string_view::npos
             ? std::strtoull(line.data() + at + label.size(), nullptr, base)
             : 0;
}

} // namespace curfew::inject
