// Reading and writing what isn't a socket, without reopening it or changing its flags.
#pragma once

#include "io/buffers.h"

namespace curfew::io {

// Some files treat read and readv differently, as when they are given no bytes.
enum class Form { kSingle, kVector };

ssize_t transfer_file(Direction direction, int fd, Buffers buffers, Form form);

} // namespace curfew::io
