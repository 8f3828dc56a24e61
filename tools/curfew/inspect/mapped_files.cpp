#include "mapped_files.h"

#include "kernel/fd.h"
#include "live_thread.h"

#include <fcntl.h>
#include <fstream>
#include <sys/stat.h>

namespace curfew::command {

std::vector<std::string> file_mappings(int pid) {
  std::vector<std::string> lines;
  std::ifstream maps("/proc/" + std::to_string(live_thread_of(pid)) + "/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find(" /") != line.npos) {
      lines.push_back(line);
    }
  }
  return lines;
}

int open_regular_file(const std::string &path) {
  const kernel::UniqueFd place(open(path.c_str(), O_PATH | O_CLOEXEC));
  struct stat status {};
  if (!place || fstat(place.get(), &status) != 0) {
    return -1;
  }
  if (!S_ISREG(status.st_mode)) {
    errno = ENOEXEC;
    return -1;
  }
  return open(path_through(place.get()).c_str(), O_RDONLY | O_CLOEXEC);
}

} // namespace curfew::command
