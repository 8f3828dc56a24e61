// curfew inject: runs a program with libcurfew-preload.so and its rules in the environment.
#include "kernel/fd.h"
#include "messages.h"
#include "options.h"
#include "preload/launch/program.h"
#include "preload/rules/spelling.h"
#include "run.h"

#include <cerrno>
#include <cstring>
#include <fcntl.h>
#include <sys/random.h>

namespace curfew::inject {
namespace {

constexpr std::string_view kShim = "libcurfew-preload.so";

constinit rules::Settings settings;

int print(const char *text) {
  if (std::fputs(text, stdout) < 0 || std::fflush(stdout) != 0) {
    complain("can't write to standard output: ", std::strerror(errno));
    return launch::kLauncherFailed;
  }
  return 0;
}

// Returns false if the program is to be refused.
bool check_reach(const Options &options) {
  launch::Path path;
  const char *name = options.command[0];
  const char *why =
      name != nullptr && launch::find_program(name, path) ? launch::out_of_reach(path) : nullptr;
  if (why != nullptr) {
    complain(options.strict ? "'" : "warning: '", text::Shown{path.view()}, "' ", why,
             ", so the limits can't apply to it",
             options.strict ? ": not running it, because of --strict"
                            : "; `curfew run` can limit the whole run instead");
  }
  return why == nullptr || !options.strict;
}

int check(const Options &options) {
  static constinit std::array<char, size_t{512} * 1024> buffer{};
  text::Writer out(buffer);
  rules::print_file(settings, out);
  const int status = print(out.c_str());
  return check_reach(options) ? status : launch::kLauncherFailed;
}

bool log_can_be_written() {
  const char *path = settings.log.data();
  if (*path == '\0' ||
      kernel::UniqueFd(open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, 0666))) {
    return true;
  }
  complain("can't write to the log '", text::Shown{path}, "': ", std::strerror(errno));
  return false;
}

bool preload_shim() {
  launch::Path shim;
  if (!launch::find_shim(kShim, shim)) {
    complain("can't find ", kShim, ": install libcurfew again");
    return false;
  }
  const int error = launch::preload(shim, launch::Place::kFirst);
  if (error != 0) {
    complain("can't preload '", text::Shown{shim.view()},
             "': ", error == -EINVAL ? "move it to a path without a colon" : std::strerror(-error));
  }
  return error == 0;
}

int run(const Options &options) {
  if (!check_reach(options) || !log_can_be_written() || !preload_shim()) {
    return launch::kLauncherFailed;
  }
  // One seed for the whole tree, which the log then names.
  if (uint32_t random = 0; !settings.seed && settings.has_failures() &&
                           getrandom(&random, sizeof random, 0) == sizeof random) {
    settings.seed = random;
  }
  return settings.observe ? observe(options.command, settings) : become(options.command, settings);
}

} // namespace
} // namespace curfew::inject

int main(int argc, char **argv) {
  using namespace curfew::inject;
  Options options;
  if (!parse_options(argc, argv, options, settings)) {
    return curfew::launch::kLauncherFailed;
  }
  switch (options.action) {
  case Options::Action::kHelp:
    return print(kHelp);
  case Options::Action::kVersion:
    return print("curfew inject " CURFEW_BUILD_VERSION "\n");
  case Options::Action::kCheck:
    return check(options);
  default:
    return run(options);
  }
}
