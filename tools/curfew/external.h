// Subcommands that are programs of their own, named curfew-NAME.
#pragma once

#include <span>

namespace curfew::command {

struct External {
  const char *name;
  const char *summary;
  const char *how_to_build;
};

std::span<const External> externals();

bool is_present(const External &subcommand);

// Replaces this process, passing on argv[1] and the rest. If it can't, it says why and returns the
// exit status.
int execute(const External &subcommand, char **argv);

} // namespace curfew::command
