#include "external.h"

#include "output/messages.h"

#include <cerrno>
#include <climits>
#include <cstring>
#include <sys/auxv.h>
#include <unistd.h>

namespace curfew::command {
namespace {

constexpr External kExternals[] = {
    {"scopes", "list what a running program is stuck in", "install libcurfew again"},
    {"inject", "give network timeouts to a program that has none",
     "configure libcurfew with -Dpreload=enabled"},
    {"trace", "watch the timeouts of a running program", "configure libcurfew with -Dbpf=enabled"},
    {"warp", "run a program on a virtual clock that skips its waits",
     "configure libcurfew with -Dpreload=enabled"},
    {"lint", "find swallowed timeouts in C and C++ source",
     "install libclang-dev and configure libcurfew with -Dlint=enabled"},
};

using Path = char[PATH_MAX];

bool find_own_directory(Path &directory) {
  const auto *started_as = reinterpret_cast<const char *>(getauxval(AT_EXECFN));
  if (realpath("/proc/self/exe", directory) == nullptr &&
      (started_as == nullptr || realpath(started_as, directory) == nullptr)) {
    return false;
  }
  *std::strrchr(directory, '/') = '\0';
  return true;
}

// Looks where it is installed, and then where it is in a build tree.
bool locate(const External &subcommand, Path &path) {
  Path directory;
  const auto is_in = [&](const char *folder, const char *subfolder) {
    const bool relative = folder[0] != '/';
    const int length =
        std::snprintf(path, PATH_MAX, "%s%s%s%s/curfew-%s", relative ? directory : "",
                      relative ? "/" : "", folder, subfolder, subcommand.name);
    return length < PATH_MAX && access(path, F_OK) == 0;
  };
  return find_own_directory(directory) &&
         (is_in(CURFEW_SUBCOMMANDS_FROM_BINDIR, "") || is_in("./", subcommand.name));
}

} // namespace

std::span<const External> externals() { return kExternals; }

bool is_present(const External &subcommand) {
  Path path;
  return locate(subcommand, path);
}

int execute(const External &subcommand, char **argv) {
  Path path;
  if (!locate(subcommand, path)) {
    say("'%s' wasn't built or installed with this copy of curfew: %s", subcommand.name,
        subcommand.how_to_build);
    return kExitFailure;
  }
  argv[0] = path;
  execv(path, argv);
  const int error = errno;
  say("can't run %s: %s", Quoted(path).c_str(), std::strerror(error));
  return kExitFailure;
}

} // namespace curfew::command
