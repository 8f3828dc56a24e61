// `curfew trace`: shows the events of programs that use libcurfew, through eBPF.
#include "failure.h"
#include "pins.h"
#include "run.h"

#include <clocale>

namespace curfew::trace {
namespace {

int print(const char *text) {
  if (std::fputs(text, stdout) == EOF || std::fflush(stdout) == EOF) {
    throw Failure("can't write to standard output", errno);
  }
  return 0;
}

int act(const Options &options) {
  switch (options.action) {
  case Options::Action::kHelp:
    return print(kHelp);
  case Options::Action::kVersion:
    return print("curfew trace " CURFEW_BUILD_VERSION "\n");
  case Options::Action::kUnpin:
    if (!unpin(options.pin_folder)) {
      say("nothing is pinned in " + shown(options.pin_folder));
    }
    return 0;
  default:
    return run(options);
  }
}

} // namespace
} // namespace curfew::trace

int main(int argc, char **argv) {
  using namespace curfew::trace;
  std::setlocale(LC_CTYPE, "");
  try {
    return act(read_options(argc, argv));
  } catch (const std::exception &failure) {
    say(failure.what());
    return kExitFailure;
  }
}
