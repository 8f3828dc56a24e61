// glibc's stdio calls read and write directly, where no symbol can replace them. But every stream
// reaches them through a table of functions, so the shim replaces those entries in the tables. That
// covers all of stdio at once, inline getc and wide streams too, and leaves each FILE as it was.
#include "preload/inject/hooks/stdio.h"

#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/transfer.h"
#include "preload/inject/limits/linger.h"
#include "preload/inject/log.h"

#include <cstdio>
#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

extern "C" {
ssize_t _IO_file_read(FILE *stream, void *buffer, ssize_t size);
ssize_t _IO_file_write(FILE *stream, const void *buffer, ssize_t size);
int _IO_file_close(FILE *stream);
}

CURFEW_NEXT(_IO_file_close);
CURFEW_NEXT(_IO_file_read);
CURFEW_NEXT(_IO_file_write);
CURFEW_NEXT(popen);

namespace curfew::preload {
namespace {

constexpr size_t kEntries = 21;
using Table = std::span<void *, kEntries>;

ssize_t read_stream(FILE *stream, void *buffer, ssize_t size) {
  const int fd = stream->_fileno;
  const auto plain = [=] { return next__IO_file_read(stream, buffer, size); };
  const auto governed = [=] {
    return transfer({"read", fd, kIn, 0, false}, buffer, static_cast<size_t>(size));
  };
  return is_left_alone(fd) ? plain() : govern(governed, plain);
}

// Returns how much it wrote, and marks the stream if that isn't all.
ssize_t write_stream(FILE *stream, const void *buffer, ssize_t size) {
  const int fd = stream->_fileno;
  ssize_t written = 0;
  while (written < size) {
    const char *rest = static_cast<const char *>(buffer) + written;
    const int callers_errno = errno;
    const ssize_t result = is_left_alone(fd) ? kUntouched
                                             : transfer({"write", fd, kOut, 0, false}, rest,
                                                        static_cast<size_t>(size - written));
    errno = callers_errno;
    if (result == kUntouched) {
      return written + next__IO_file_write(stream, rest, size - written);
    }
    if (result < 0) {
      errno = static_cast<int>(-result);
      stream->_flags |= _IO_ERR_SEEN;
      break;
    }
    written += result;
  }
  return written;
}

int close_stream(FILE *stream) {
  return close_covered(stream->_fileno, [=] { return next__IO_file_close(stream); });
}

// The pages of a table that the loader has made read-only.
class ReadOnlyPages {
public:
  explicit ReadOnlyPages(Table table)
      : start_(page_of(reinterpret_cast<uintptr_t>(table.data()))),
        end_(page_of(reinterpret_cast<uintptr_t>(table.data() + kEntries) + page_size() - 1)) {
    if (dl_iterate_phdr(clip, this) == 0) {
      end_ = start_;
    }
  }

  bool protect(int access) const {
    return start_ == end_ || mprotect(reinterpret_cast<void *>(start_), end_ - start_, access) == 0;
  }

private:
  static uintptr_t page_size() { return static_cast<uintptr_t>(getpagesize()); }
  static uintptr_t page_of(uintptr_t address) { return address - address % page_size(); }

  static int clip(dl_phdr_info *object, size_t /*size*/, void *erased) {
    auto &self = *static_cast<ReadOnlyPages *>(erased);
    for (const auto &segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
      const uintptr_t base = object->dlpi_addr + segment.p_vaddr;
      const uintptr_t start = std::max(self.start_, page_of(base));
      const uintptr_t end = std::min(self.end_, page_of(base + segment.p_memsz));
      if (segment.p_type == PT_GNU_RELRO && start < end) {
        self.start_ = start;
        self.end_ = end;
        return 1;
      }
    }
    return 0;
  }

  uintptr_t start_;
  uintptr_t end_;
};

template <class Function> void replace(Table table, Function *old, Function *replacement) {
  std::ranges::replace(table, reinterpret_cast<void *>(old), reinterpret_cast<void *>(replacement));
}

void patch(void *address) {
  if (address == nullptr) {
    return;
  }
  const Table table(static_cast<void **>(address), kEntries);
  const ReadOnlyPages pages(table);
  if (pages.protect(PROT_READ | PROT_WRITE)) {
    replace(table, next__IO_file_read.get(), read_stream);
    replace(table, next__IO_file_write.get(), write_stream);
    replace(table, next__IO_file_close.get(), close_stream);
    pages.protect(PROT_READ);
  } else {
    warn("stdio can't be given limits", -errno);
  }
}

} // namespace

void hook_stdio() {
  patch(dlsym(RTLD_NEXT, "_IO_file_jumps"));
  patch(dlsym(RTLD_NEXT, "_IO_wfile_jumps"));
}

} // namespace curfew::preload

// popen's table has no symbol. A stream's is just past its FILE.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names
CURFEW_HOOK FILE *popen(const char *command, const char *mode) {
  static constinit curfew::kernel::Atomic<bool> patched{false};
  FILE *stream = next_popen(command, mode);
  if (stream != nullptr && curfew::preload::has_scopes() && !patched.exchange(true)) {
    const curfew::hook::KeepErrno keep;
    curfew::preload::patch(*reinterpret_cast<void **>(stream + 1));
  }
  return stream;
}
