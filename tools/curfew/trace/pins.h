// Keeping the probes and maps in the kernel after the tracer has gone. These throw Failure.
#pragma once

#include <string>
#include <vector>

namespace curfew::trace {

// All or nothing. For the usual folder it mounts the BPF file system if need be, as bpftool does.
void pin(const std::string &folder, const std::vector<std::pair<std::string, int>> &objects);

// Removes only what `pin` made. Returns false if there was nothing.
bool unpin(const std::string &folder);

} // namespace curfew::trace
