// libc's walks of a file tree, whose own calls to stat pass through no hook.
#include "preload/hook/next.h"
#include "preload/warp/stamps.h"

#include <fts.h>
#include <ftw.h>
#include <initializer_list>

using namespace curfew::warp;

CURFEW_NEXT(ftw);
CURFEW_NEXT(ftw64);
CURFEW_NEXT(nftw);
CURFEW_NEXT(nftw64);
CURFEW_NEXT(fts_read);
CURFEW_NEXT(fts64_read);

namespace {

// Stands between libc and a walk's callback, which has no argument to carry a context in.
template <class Status, class... More> struct Relay {
  using Callback = int (*)(const char *, const Status *, int, More...);

  static int visit(const char *path, const Status *status, int kind, More... more) {
    Status copy = *status;
    if (kind != FTW_NS) {
      translate_stamps(copy);
    }
    const Callback own = callback;
    const int result = own(path, &copy, kind, more...);
    callback = own; // it may have made a walk of its own
    return result;
  }

  static inline constinit thread_local Callback callback = nullptr;
};

template <class Status, class... More>
auto relayed(int (*callback)(const char *, const Status *, int, More...)) {
  Relay<Status, More...>::callback = callback;
  return Relay<Status, More...>::visit;
}

template <class Walk, class Entry> Entry *translated(const Walk *walk, Entry *entry) {
  if (entry == nullptr || (walk->fts_options & FTS_NOSTAT) != 0) {
    return entry;
  }
  // The other kinds have no status, or come back to a folder whose status has been translated.
  for (const int kind : {FTS_D, FTS_DC, FTS_DEFAULT, FTS_DOT, FTS_F, FTS_SL, FTS_SLNONE}) {
    if (entry->fts_info == kind) {
      translate_stamps(*entry->fts_statp);
    }
  }
  return entry;
}

} // namespace

CURFEW_HOOK int ftw(const char *dir, __ftw_func_t func, int descriptors) {
  return next_ftw(dir, relayed(func), descriptors);
}

CURFEW_HOOK int ftw64(const char *dir, __ftw64_func_t func, int descriptors) {
  return next_ftw64(dir, relayed(func), descriptors);
}

CURFEW_HOOK int nftw(const char *dir, __nftw_func_t func, int descriptors, int flag) {
  return next_nftw(dir, relayed(func), descriptors, flag);
}

CURFEW_HOOK int nftw64(const char *dir, __nftw64_func_t func, int descriptors, int flag) {
  return next_nftw64(dir, relayed(func), descriptors, flag);
}

CURFEW_HOOK FTSENT *fts_read(FTS *walk) { return translated(walk, next_fts_read(walk)); }
CURFEW_HOOK FTSENT64 *fts64_read(FTS64 *walk) { return translated(walk, next_fts64_read(walk)); }
