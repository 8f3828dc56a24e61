// The files that another process has mapped.
#pragma once

#include <string>
#include <vector>

namespace curfew::command {

// The lines of /proc/PID/maps that are about files. Empty once the process has ended.
std::vector<std::string> file_mappings(int pid);

// A process can map a device too, and merely opening one can have an effect. Returns -1 for those.
int open_regular_file(const std::string &path);

// Leads to the very file that is open, even if it has been replaced since.
inline std::string path_through(int fd) { return "/proc/self/fd/" + std::to_string(fd); }

} // namespace curfew::command
