// What tracing takes. Header-only, so that `curfew doctor` asks and says the same.
#pragma once

#include <cstdlib>
#include <sys/utsname.h>
#include <unistd.h>
#include <utility>

namespace curfew::trace {

// CAP_BPF and CAP_PERFMON are enough to load the program, but not to make a uprobe.
inline constexpr const char *kRightsNeeded = "it takes root (CAP_SYS_ADMIN), in a sandbox whose "
                                             "seccomp profile allows bpf and perf_event_open";

inline constexpr const char *kUprobeType = "/sys/bus/event_source/devices/uprobe/type";

// Null if nothing is missing.
inline const char *what_the_kernel_lacks() {
  if (access("/sys/kernel/btf/vmlinux", F_OK) != 0) {
    return "/sys/kernel/btf/vmlinux is missing: it takes CONFIG_DEBUG_INFO_BTF";
  }
  if (access(kUprobeType, F_OK) != 0) {
    return "this kernel has no uprobes: it takes CONFIG_UPROBE_EVENTS";
  }
  utsname system{};
  uname(&system);
  char *rest = nullptr;
  const long major = std::strtol(system.release, &rest, 10);
  const long minor = std::strtol(rest + 1, nullptr, 10);
  return std::pair(major, minor) < std::pair(5L, 15L)
             ? "this kernel is too old: it takes Linux 5.15"
             : nullptr;
}

} // namespace curfew::trace
