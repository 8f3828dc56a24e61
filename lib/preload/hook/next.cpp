#include "preload/hook/next.h"

#include "preload/hook/reentry.h"

#include <dlfcn.h>
#include <span>

// The linker marks the ends of the section that CURFEW_NEXT fills.
extern "C" [[gnu::visibility("hidden")]] curfew::hook::Symbol __start_curfew_next[];
extern "C" [[gnu::visibility("hidden")]] curfew::hook::Symbol __stop_curfew_next[];

namespace curfew::hook {
namespace {

long absent() {
  errno = ENOSYS;
  return -1;
}

bool in_same_object(const void *one, const void *other) {
  Dl_info first{};
  Dl_info second{};
  return dladdr(one, &first) != 0 && dladdr(other, &second) != 0 &&
         first.dli_fbase == second.dli_fbase;
}

} // namespace

void *find_next(Symbol &symbol) {
  const KeepErrno keep;
  void *address = dlsym(RTLD_NEXT, symbol.name);
  if (address != nullptr && symbol.version != nullptr) {
    // dlvsym passes over another shim's unversioned definition, which must not be skipped.
    void *versioned = dlvsym(RTLD_NEXT, symbol.name, symbol.version);
    if (versioned == nullptr) {
      dlerror();
    } else if (versioned != address && in_same_object(versioned, address)) {
      address = versioned;
    }
  }
  if (address == nullptr) {
    dlerror(); // or the host would find our failure there
    address = reinterpret_cast<void *>(absent);
  }
  symbol.address.store(address);
  return address;
}

void find_every_next() {
  for (Symbol &symbol : std::span(&__start_curfew_next[0], &__stop_curfew_next[0])) {
    if (symbol.address.load() == nullptr) {
      find_next(symbol);
    }
  }
}

} // namespace curfew::hook
