// The `curfew` command: finds the subcommand and hands over to it.
#include "external.h"
#include "messages.h"

namespace curfew::command {
namespace {

int print_help() {
  std::puts("Usage: curfew COMMAND [ARGUMENT]...\n"
            "Put a time limit on anything.\n"
            "\n"
            "Commands:");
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
            "'curfew COMMAND --help' and 'man curfew-COMMAND' describe each command.");
  return finish_output(0);
}

// argv[0] is the subcommand's name.
int run_subcommand(char **argv) {
  const std::string_view name = argv[0];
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
    return run_subcommand(arguments);
  }
  if (first == "help" || first == "--help" || first == "-h") {
    return print_help();
  }
  if (first == "--version" || first == "-V") {
    std::puts("curfew " CURFEW_BUILD_VERSION);
    return finish_output(0);
  }
  return run_subcommand(argv + 1);
}

} // namespace
} // namespace curfew::command

int main(int argc, char **argv) {
  const int status = curfew::command::dispatch(argc, argv);
  curfew::command::flush_messages();
  return status;
}
