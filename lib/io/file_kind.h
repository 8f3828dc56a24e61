// What an fd is, as far as reading and writing it are concerned.
#pragma once

#include "io/buffers.h"
#include "kernel/result.h"

namespace curfew::io {

enum class FileKind {
  kStorage, // never waits for anyone else: files, disks, /dev/zero and its kin
  kPipe,
  kPseudoTerminal, // its slave side
  kDevice,         // another character device, which may be a terminal
  kSocket,
  kOther, // such as an eventfd, or a file that the kernel makes up and that waits
};

kernel::Result<FileKind> kind_of(int fd, Direction direction);

} // namespace curfew::io
