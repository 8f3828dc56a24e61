// Memory straight from the kernel, which costs nothing until it is touched.
#pragma once

#include <cstddef>

namespace curfew::kernel {

// Null on failure. `huge` asks for transparent huge pages, if `size` is a multiple of one.
void *map_zeroed(size_t size, bool huge);
// For a mapping that will never be unmapped, and may hold the only pointer to something.
void keep_for_good(void *memory, size_t size);
void unmap(void *memory, size_t size);

} // namespace curfew::kernel
