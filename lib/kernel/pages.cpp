#include "kernel/pages.h"

#include <cstdint>
#include <sys/mman.h>

// Present in a program that runs under LeakSanitizer, which doesn't look for pointers in mapped
// memory unless told to.
extern "C" [[gnu::weak, gnu::visibility("default")]] void __lsan_register_root_region(const void *,
                                                                                      size_t);

namespace curfew::kernel {

void *map_zeroed(size_t size, bool huge) {
  constexpr size_t kHugePage = size_t{2} << 20;
  const size_t spare = huge && size % kHugePage == 0 ? kHugePage : 0;
  void *mapped =
      mmap(nullptr, size + spare, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED || spare == 0) {
    return mapped == MAP_FAILED ? nullptr : mapped;
  }
  const size_t before = -reinterpret_cast<uintptr_t>(mapped) % kHugePage;
  char *aligned = static_cast<char *>(mapped) + before;
  unmap(mapped, before);
  unmap(aligned + size, spare - before);
  madvise(aligned, size, MADV_HUGEPAGE);
  return aligned;
}

void keep_for_good(void *memory, size_t size) {
  if (__lsan_register_root_region != nullptr) {
    __lsan_register_root_region(memory, size);
  }
}

void unmap(void *memory, size_t size) {
  if (size != 0) {
    munmap(memory, size);
  }
}

} // namespace curfew::kernel
