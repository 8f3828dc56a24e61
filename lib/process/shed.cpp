#include "process/shed.h"

#include "process/procfs.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>

// Every sanitizer's run-time library has this.
extern "C" [[gnu::weak, gnu::visibility("default")]] void __sanitizer_set_report_path(const char *);

namespace curfew::process {
namespace {

constexpr long kWorthSheddingKib = 16 * 1024;
// Kept on both sides of the stack pointer and of thread-local storage, and after each mapped file,
// where its zeroed static data is. It is a multiple of every page size.
constexpr uintptr_t kMargin = uintptr_t{256} << 10;

struct Range {
  uintptr_t start;
  uintptr_t end;
};

Range around(const void *address) {
  const uintptr_t middle = reinterpret_cast<uintptr_t>(address) / kMargin * kMargin;
  return {middle - std::min(middle, kMargin), middle + 2 * kMargin};
}

void discard(uintptr_t start, uintptr_t end) {
  if (start < end) {
    kernel::sys(SYS_madvise, start, end - start, MADV_DONTNEED);
  }
}

} // namespace

bool libc_may_be_wrapped() {
  return __sanitizer_set_report_path != nullptr || std::getenv("LD_PRELOAD") != nullptr ||
         kernel::sys(SYS_faccessat, AT_FDCWD, "/etc/ld.so.preload", R_OK) == 0;
}

void shed_inherited_memory() {
  rusage usage{};
  kernel::sys(SYS_getrusage, RUSAGE_SELF, &usage);
  if (usage.ru_maxrss < kWorthSheddingKib || libc_may_be_wrapped()) {
    return;
  }
  const kernel::UniqueFd maps = open_at(AT_FDCWD, "/proc/self/maps");
  if (!maps) {
    return;
  }
  std::array needed{around(__builtin_frame_address(0)), around(&errno),
                    around(reinterpret_cast<const void *>(pthread_self()))};
  std::ranges::sort(needed, {}, &Range::start);
  uintptr_t static_data_end = 0;
  // A line is: start-end permissions offset device inode name
  for_each_piece(maps.get(), '\n', [&](std::string_view line) {
    uintptr_t start = take_number(line, 16);
    line.remove_prefix(1);
    const uintptr_t end = take_number(line, 16);
    const bool private_and_writable = line.starts_with(" rw-p");
    skip_fields(line, 6);
    if (line.starts_with('/')) {
      static_data_end = end + kMargin;
    } else if (private_and_writable &&
               (line.empty() || line == "[heap]" || line.starts_with("[anon:"))) {
      start = std::max(start, static_data_end);
      for (const Range &range : needed) {
        discard(start, std::min(end, range.start));
        start = std::max(start, range.end);
      }
      discard(start, end);
    }
  });
}

} // namespace curfew::process
