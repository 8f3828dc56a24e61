// The carried code as a program: its file, how that is executed, and where it starts.
#pragma once

#include "process/keeper/spawn.h"

#include <elf.h>

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// The start of the file. The kernel tells the program where the segments' table is, which is how
// it finds its plan.
struct Head {
  Elf64_Ehdr file;
  Elf64_Phdr segments[2];
  Plan plan;
};

struct Image {
  Head head;
  const char *code;
  size_t code_size;
  size_t code_offset; // in the file
  Stdio stdio;
  char **words; // passed as the environment, which `ps` and `pkill -f` don't look at
};

// Returns only if this process can't become the program.
CURFEW_CARRIED void try_to_execute(const Image &image);

// For clone, with an Image and every signal blocked: is the keeper, in the host's own memory.
CURFEW_CARRIED int lodge(void *image);

// For borrow_memory, with an Image and every signal blocked. The file is made here, in the child,
// so the host never holds it, and isn't the one to die if a sandbox forbids it.
CURFEW_CARRIED void execute_image(void *image);

// Where the kernel starts it.
CURFEW_CARRIED const char *entry_point();

} // namespace curfew::process::keeper
#pragma GCC visibility pop
