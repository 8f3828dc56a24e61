#include "preload/hook/program.h"

#include "kernel/fd.h"
#include "preload/text/slices.h"

#include <cstdlib>
#include <cstring>
#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

// The launcher's own ELF header, which the linker provides.
extern "C" [[gnu::visibility("hidden")]] const Elf64_Ehdr __ehdr_start;

namespace curfew::launch {
namespace {

constexpr int kMostInterpreters = 5;

class File {
public:
  explicit File(const char *path) : fd_(open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {}

  template <class T> bool read(uint64_t offset, T &value) const {
    return pread(fd_.get(), &value, sizeof value, static_cast<off_t>(offset)) == sizeof value;
  }

  // The text at `offset`, up to a NUL. It lasts until the next call.
  std::string_view text_at(uint64_t offset) {
    const ssize_t count = pread(fd_.get(), text_, sizeof text_, static_cast<off_t>(offset));
    return {text_, strnlen(text_, static_cast<size_t>(std::max<ssize_t>(count, 0)))};
  }

private:
  kernel::UniqueFd fd_;
  char text_[256]{};
};

bool has_go_section(File &file, const Elf64_Ehdr &header) {
  const auto read_section = [&](unsigned index, Elf64_Shdr &section) {
    return file.read(header.e_shoff + uint64_t{index} * header.e_shentsize, section);
  };
  Elf64_Shdr names{};
  Elf64_Shdr section{};
  if (!read_section(header.e_shstrndx, names)) {
    return false;
  }
  for (unsigned i = 0; i < header.e_shnum && read_section(i, section); ++i) {
    const std::string_view name = file.text_at(names.sh_offset + section.sh_name);
    if (name == ".go.buildinfo" || name == ".note.go.buildid" || name == ".gopclntab") {
      return true;
    }
  }
  return false;
}

const char *judge_elf(File &file, const Elf64_Ehdr &header) {
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != __ehdr_start.e_machine) {
    return kForeign;
  }
  if (has_go_section(file, header)) {
    return "is a Go program, which makes its own system calls";
  }
  Elf64_Phdr segment{};
  for (uint64_t i = 0; i < header.e_phnum; ++i) {
    if (file.read(header.e_phoff + i * header.e_phentsize, segment) &&
        segment.p_type == PT_INTERP) {
      const bool musl = file.text_at(segment.p_offset).find("ld-musl") != std::string_view::npos;
      return musl ? "uses musl, not glibc" : nullptr;
    }
  }
  return "is statically linked";
}

// Replaces `path` with the interpreter that a #! line names, looking through env.
void follow_script(std::string_view line, Path &path) {
  const auto next_word = [&] {
    line = text::trim(line);
    return text::take_until(line, text::kSpaces);
  };
  const std::string_view interpreter = next_word();
  const bool through_env = text::after(interpreter, interpreter.rfind('/') + 1) == "env";
  if (!through_env || !find_program(next_word(), path)) {
    path.clear();
    path << interpreter;
  }
}

} // namespace

bool find_program(std::string_view name, Path &found) {
  const auto is_at = [&](std::string_view folder) {
    found.clear();
    found << folder << (folder.empty() ? "" : "/") << name;
    struct stat status {};
    return stat(found.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
           access(found.c_str(), X_OK) == 0;
  };
  if (text::contains(name, '/')) {
    return is_at("");
  }
  const char *variable = std::getenv("PATH");
  std::string_view folders = variable != nullptr ? variable : "/bin:/usr/bin";
  for (auto left = std::ranges::count(folders, ':'); left >= 0; --left) {
    if (is_at(text::take_until(folders, ":"))) {
      return true;
    }
  }
  return false;
}

const char *privileges_of(const char *path) {
  struct stat status {};
  if (stat(path, &status) != 0) {
    return nullptr;
  }
  if ((status.st_mode & S_ISUID) != 0) {
    return "is setuid";
  }
  if ((status.st_mode & S_ISGID) != 0 && (status.st_mode & S_IXGRP) != 0) {
    return "is setgid";
  }
  const bool capable = getuid() != 0 && getxattr(path, "security.capability", nullptr, 0) > 0;
  return capable ? "has file capabilities" : nullptr;
}

const char *out_of_reach(Path &path) {
  for (int depth = 0; depth < kMostInterpreters; ++depth) {
    File file(path.c_str());
    std::string_view start = file.text_at(0);
    if (text::starts_with(start, "#!")) {
      follow_script(text::after(text::take_until(start, "\n"), 2), path);
      continue;
    }
    if (const char *reason = privileges_of(path.c_str())) {
      return reason;
    }
    Elf64_Ehdr header{};
    return text::starts_with(start, ELFMAG) && file.read(0, header) ? judge_elf(file, header)
                                                                    : nullptr;
  }
  return nullptr;
}

} // namespace curfew::launch
