// `curfew run`.
#pragma once

namespace curfew::command {

// argv[0] is the subcommand's name. Returns the exit status, unless it dies as the command did.
int run_main(int argc, char **argv);

} // namespace curfew::command
