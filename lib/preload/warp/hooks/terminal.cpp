// Opening a pseudo-terminal. A kernel thread carries its data, so the launcher must allow for that.
#include "preload/hook/next.h"
#include "preload/warp/shim.h"

#include <cstdlib>
#include <pty.h>

using namespace curfew::warp;

CURFEW_NEXT(unlockpt);
CURFEW_NEXT(openpty);
CURFEW_NEXT(forkpty);

namespace {

void note_terminal() {
  if (active()) {
    region().has_terminals = true;
  }
}

} // namespace

CURFEW_HOOK int unlockpt(int fd) noexcept {
  note_terminal();
  return next_unlockpt(fd);
}

CURFEW_HOOK int openpty(int *amaster, int *aslave, char *name, const termios *termp,
                        const winsize *winp) noexcept {
  note_terminal();
  return next_openpty(amaster, aslave, name, termp, winp);
}

CURFEW_HOOK int forkpty(int *amaster, char *name, const termios *termp,
                        const winsize *winp) noexcept {
  note_terminal();
  return next_forkpty(amaster, name, termp, winp);
}
