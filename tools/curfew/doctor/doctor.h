// `curfew doctor`: what this kernel and sandbox allow, what is used instead, and what to change.
#pragma once

namespace curfew::command {

// argv[0] is the subcommand's name. Returns the exit status.
int doctor_main(int argc, char **argv);

} // namespace curfew::command
