// curfew inject: runs a program with the shim inside it and the watcher outside it.
#include "kernel/fd.h"
#include "launch/shim.h"
#include "options.h"
#include "preload/rules/spelling.h"
#include "preload/text/messages.h"
#include "reach.h"
#include "run.h"

#include <cerrno>
#include <cstring>
#include <fcntl.h>
#include <sys/random.h>

namespace curfew::inject {
namespace {

constinit rules::Settings settings;

void warn_of_doubtful_rules() {
  for (const rules::Rule &rule : settings.rules()) {
    const bool idle_dns = rule.to.is_port_range() && rule.terms.bind_look_ups();
    if (const char *why = idle_dns ? "a look-up has only a name, and no port" : rule.to.doubt()) {
      text::Text<512> name;
      rule.to.print(name);
      launch::complain("warning: [", text::Shown{name.view()}, "] may never match: ", why);
    }
  }
}

int check(const Options &options) {
  static constinit std::array<char, size_t{512} * 1024> buffer{};
  text::Writer out(buffer);
  rules::print_file(settings, out);
  const int status = launch::print(out.c_str());
  warn_of_doubtful_rules();
  return check_reach(options, settings).refused ? launch::kLauncherFailed : status;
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
  warn_of_doubtful_rules();
  const Reach reach = check_reach(options, settings);
  if (reach.refused || !log_can_be_written()) {
    return launch::kLauncherFailed;
  }
  if (options.pid != 0) {
    return attach(options.pid, settings);
  }
  if (!launch::preload("libcurfew-preload.so", launch::Place::kFirst)) {
    return launch::kLauncherFailed;
  }
  // One seed for the whole tree, which the log then names.
  if (uint32_t random = 0; !settings.seed && settings.has_failures() &&
                           getrandom(&random, sizeof random, 0) == sizeof random) {
    settings.seed = random;
  }
  return start(options.command, settings, reach.watches);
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
