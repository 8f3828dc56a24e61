// The files in which a program's probes may be.
#pragma once

#include <string>
#include <vector>

namespace curfew::trace {

using Paths = std::vector<std::string>;

// The library and the shims that were built or installed with this tracer.
Paths own_libraries();

// A command's executable, and the libraries that it will start with.
Paths files_of_command(const std::string &name);

struct MappedFile {
  std::string name; // as the process knows it
  std::string path; // by which we can open it, though it is in a container or deleted
};
std::vector<MappedFile> code_of_process(int pid);

// The process and those below it.
std::vector<int> family_of(int pid);

} // namespace curfew::trace
