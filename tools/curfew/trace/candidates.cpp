#include "candidates.h"

#include "elf_file.h"
#include "inspect/live_thread.h"
#include "inspect/mapped_files.h"

#include <fcntl.h>
#include <filesystem>
#include <fstream>
#include <map>
#include <spawn.h>
#include <sstream>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::trace {
namespace {

namespace fs = std::filesystem;

std::string in_proc(int pid, const std::string &rest) {
  return "/proc/" + std::to_string(pid) + "/" + rest;
}

std::vector<fs::path> entries_of(const fs::path &folder) {
  std::vector<fs::path> entries;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; entry != end; entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

std::string find_program(const std::string &name) {
  const char *search = std::getenv("PATH");
  std::istringstream folders(search != nullptr ? search : "/bin:/usr/bin");
  std::error_code error;
  for (std::string folder; name.find('/') == name.npos && std::getline(folders, folder, ':');) {
    const fs::path path = fs::path(folder.empty() ? "." : folder) / name;
    if (access(path.c_str(), X_OK) == 0 && fs::is_regular_file(path, error)) {
      return path;
    }
  }
  return name;
}

// What ldd does: the program's loader finds the libraries, and runs none of their code.
std::string list_libraries(std::string loader, std::string program) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) {
    return {};
  }
  const kernel::UniqueFd reader(ends[0]);
  kernel::UniqueFd writer(ends[1]);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, writer.get(), STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  char list[] = "--list";
  char *arguments[] = {loader.data(), list, program.data(), nullptr};
  pid_t child = 0;
  const int error = posix_spawn(&child, loader.c_str(), &actions, nullptr, arguments, environ);
  posix_spawn_file_actions_destroy(&actions);
  writer.reset();
  std::string output;
  char buffer[4096];
  for (ssize_t count = 0; (count = read(reader.get(), buffer, sizeof buffer)) > 0;) {
    output.append(buffer, static_cast<size_t>(count));
  }
  if (error == 0) {
    waitpid(child, nullptr, 0);
  }
  return output;
}

} // namespace

Paths own_libraries() {
  std::error_code error;
  const fs::path here = fs::read_symlink("/proc/self/exe", error).parent_path();
  const bool in_build_tree = fs::exists(here / "../../../meson-info", error);
  const auto folders = in_build_tree
                           ? std::vector{here / "../../../lib", here / "../../../lib/preload"}
                           : std::vector{here / CURFEW_LIBDIR_FROM_SUBCOMMANDS};
  Paths found;
  for (const fs::path &folder : folders) {
    for (const fs::path &file : entries_of(folder)) {
      const std::string name = file.filename();
      if (name.starts_with("libcurfew") && name.find(".so") != name.npos) {
        found.push_back(file.lexically_normal());
      }
    }
  }
  return found;
}

Paths files_of_command(const std::string &name) {
  std::error_code error;
  const std::string program = fs::canonical(find_program(name), error);
  Paths found{program};
  const std::string loader = ElfFile(program).interpreter();
  if (loader.empty()) {
    return found;
  }
  // Each line is "\tNAME => PATH (ADDRESS)" or "\tPATH (ADDRESS)".
  std::istringstream lines(list_libraries(loader, program));
  for (std::string line; std::getline(lines, line);) {
    line = line.substr(0, line.rfind(" (0x"));
    const size_t arrow = line.find(" => ");
    found.push_back(line.erase(0, arrow != line.npos ? arrow + 4 : 1));
  }
  return found;
}

std::vector<MappedFile> code_of_process(int pid) {
  const int thread = command::live_thread_of(pid);
  std::vector<MappedFile> files;
  for (const std::string &line : command::file_mappings(pid)) {
    unsigned long start = 0;
    unsigned long end = 0;
    char access[5] = "";
    if (std::sscanf(line.c_str(), "%lx-%lx %4s", &start, &end, access) != 3 || access[2] != 'x') {
      continue;
    }
    const std::string name = line.substr(line.find(" /") + 1);
    std::ostringstream range;
    range << "map_files/" << std::hex << start << '-' << end;
    files.push_back(
        {name, in_proc(thread, name.ends_with(" (deleted)") ? range.str() : "root" + name)});
  }
  return files;
}

std::vector<int> family_of(int pid) {
  std::multimap<int, int> children;
  for (const fs::path &entry : entries_of("/proc")) {
    const int child = std::atoi(entry.filename().c_str());
    std::string status; // "PID (NAME) STATE PARENT ...", with anything at all in NAME
    int parent = 0;
    if (child > 0 && std::getline(std::ifstream(entry / "stat"), status, '\0') &&
        std::sscanf(status.c_str() + (status.rfind(')') + 1), " %*c %d", &parent) == 1) {
      children.emplace(parent, child);
    }
  }
  std::vector<int> family{pid};
  for (size_t next = 0; next < family.size(); ++next) {
    while (auto link = children.extract(family[next])) {
      family.push_back(link.mapped());
    }
  }
  return family;
}

} // namespace curfew::trace
