// Memory straight from the kernel, which costs nothing until it is touched.
#pragma once

#include <cstddef>

namespace curfew::kernel {

// Null on failure. `huge` asks for transparent huge pages, if `size` is a multiple of one.
void *map_zeroed(size_t size, bool huge);
void unmap(void *memory, size_t size);

} // namespace curfew::kernel
