// curfew inject: runs a program with libcurfew-preload.so and its rules in the environment.
#include "kernel/fd.h"
#include "launch/shim.h"
#include "options.h"
#include "preload/hook/program.h"
#include "preload/rules/spelling.h"
#include "preload/text/messages.h"
#include "run.h"

#include <cerrno>
#include <cstring>
#include <fcntl.h>
#include <sys/random.h>

namespace curfew::inject {
namespace {

constinit rules::Settings settings;

// Returns false if the program is to be refused.
bool check_reach(const Options &options) {
  launch::Path path;
  const char *name = options.command[0];
  const char *why =
      name != nullptr && launch::find_program(name, path) ? launch::out_of_reach(path) : nullptr;
  if (why != nullptr) {
    launch::complain(options.strict ? "'" : "warning: '", text::Shown{path.view()}, "' ", why,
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
  const int status = launch::print(out.c_str());
  return check_reach(options) ? status : launch::kLauncherFailed;
}

bool log_can_be_written() {
  const char *path = settings.log.data();
  if (*path == '\0' ||
      kernel::UniqueFd(open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, 0666))) {
    return true;
  }
  launch::complain("can't write to the log '", text::Shown{path}, "': ", std::strerror(errno));
  return false;
}

int run(const Options &options) {
  if (!check_reach(options) || !log_can_be_written() ||
      !launch::preload("libcurfew-preload.so", launch::Place::kFirst)) {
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

const char *const curfew::launch::kName = "curfew inject";

int main(int argc, char **argv) {
  using namespace curfew::inject;
  Options options;
  if (!parse_options(argc, argv, options, settings)) {
    return curfew::launch::kLauncherFailed;
  }
  switch (options.action) {
  case Options::Action::kHelp:
    return curfew::launch::print(kHelp);
  case Options::Action::kVersion:
    return curfew::launch::print("curfew inject " CURFEW_BUILD_VERSION "\n");
  case Options::Action::kCheck:
    return check(options);
  default:
    return run(options);
  }
}
