// The `curfew` command: finds the subcommand and hands over to it.
#include "doctor/doctor.h"
#include "external.h"
#include "output/messages.h"
#include "run/help.h"
#include "run/run.h"

namespace curfew::command {
namespace {

constexpr struct {
  const char *name;
  const char *summary;
  int (*main)(int argc, char **argv);
} kBuiltIn[] = {
    {"run", "run a command, and end its whole process tree when time is up", run_main},
    {"doctor", "say what this kernel and sandbox allow", doctor_main},
};

int print_overview() {
  std::puts("Usage: curfew COMMAND [ARGUMENT]...\n"
            "Put a time limit on anything.\n"
            "\n"
            "Commands:");
  for (const auto &subcommand : kBuiltIn) {
    std::printf("  %-8s %s\n", subcommand.name, subcommand.summary);
  }
  for (const External &subcommand : externals()) {
    if (is_present(subcommand)) {
      std::printf("  %-8s %s\n", subcommand.name, subcommand.summary);
    }
  }
  std::puts("\n"
            "Options:\n"
            "  -h, --help     show this help\n"
            "  -V, --version  show the version\n"
            "\n"
            "Examples:\n"
            "  curfew run 10m make check\n"
            "  curfew run --idle 30s --dump 1h ./download.sh\n"
            "\n"
            "'curfew COMMAND --help' and 'man curfew-COMMAND' describe each command.");
  return finish_output(0);
}

// argv[0] is the subcommand's name.
int run_subcommand(int argc, char **argv) {
  const std::string_view name = argv[0];
  for (const auto &subcommand : kBuiltIn) {
    if (name == subcommand.name) {
      return subcommand.main(argc, argv);
    }
  }
  for (const External &subcommand : externals()) {
    if (name == subcommand.name) {
      return execute(subcommand, argv);
    }
  }
  say("unknown %s %s: see 'curfew --help'", name.starts_with('-') ? "option" : "command",
      Quoted(name).c_str());
  return kExitFailure;
}

int dispatch(int argc, char **argv) {
  if (argc < 2) {
    say("missing command: see 'curfew --help'");
    return kExitFailure;
  }
  const std::string_view first = argv[1];
  if (first == "help" && argc > 2) {
    char help[] = "--help";
    char *arguments[] = {argv[2], help, nullptr};
    return run_subcommand(2, arguments);
  }
  if (first == "help" || first == "--help" || first == "-h") {
    return print_overview();
  }
  if (first == "--version" || first == "-V") {
    return print_version(Dialect::kRun);
  }
  return run_subcommand(argc - 1, argv + 1);
}

} // namespace
} // namespace curfew::command

int main(int argc, char **argv) {
  const int status = curfew::command::dispatch(argc, argv);
  curfew::command::flush_messages();
  return status;
}
