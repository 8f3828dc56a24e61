// The carried code as a program: its file, how that is executed, and where it starts.
#pragma once

#include "process/keeper/spawn.h"

#include <elf.h>

namespace curfew::process {
namespace keeper __attribute__((visibility("hidden"))) {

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
    const Stdio *stdio;
    char **words; // passed as the environment, which `ps` and `pkill -f` don't look at
  };

  // For borrow_memory, with an Image and every signal blocked. The file is made here, in the child,
  // so the host never holds it, and isn't the one to die if a sandbox forbids it.
  CURFEW_CARRIED void execute_image(void *image);

  // Where the kernel starts it.
  CURFEW_CARRIED const char *entry_point();

} // namespace )
} // namespace curfew::process
