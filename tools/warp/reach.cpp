#include "reach.h"

#include "preload/launch/messages.h"
#include "preload/launch/program.h"

#include <cstdlib>
#include <utility>

namespace curfew::warp {
namespace {

// Remembers recent values. It may forget, which costs only a second look.
class Seen {
public:
  bool first_time(uint64_t number, std::string_view text) {
    for (const char c : text) {
      number = (number ^ static_cast<unsigned char>(c)) * 0x100'0000'01b3;
    }
    return std::exchange(hashes_[number % hashes_.size()], number) != number;
  }

private:
  std::array<uint64_t, 8191> hashes_{};
};

constinit Seen processes;
constinit Seen programs;

void check_file(launch::Path &path) {
  const char *why = launch::out_of_reach(path);
  char resolved[PATH_MAX];
  if (why != nullptr && realpath(path.c_str(), resolved) != nullptr &&
      programs.first_time(1, resolved)) {
    launch::complain(
        "warning: '", text::Shown{resolved}, "' ", why,
        ", so it stays on the real clock, and the virtual one may jump while it waits");
  }
}

} // namespace

void check_program(const char *name) {
  launch::Path path;
  if (launch::find_program(name, path)) {
    check_file(path);
  }
}

void check_process(pid_t process, std::string_view name) {
  if (processes.first_time(static_cast<uint64_t>(process) << 8, name)) {
    launch::Path path;
    path << "/proc/" << static_cast<uint64_t>(process) << "/exe";
    check_file(path);
  }
}

} // namespace curfew::warp
