#include "kernel/backend.h"

#include "kernel/atomic.h"

#include <cstdlib>
#include <strings.h>

namespace curfew::kernel {
namespace {

Atomic<BackendChoice> chosen{BackendChoice::kUnread};

BackendChoice parse(const char *text) {
  if (text == nullptr || *text == '\0' || strcasecmp(text, "auto") == 0) {
    return BackendChoice::kAuto;
  }
  if (strcasecmp(text, "uring") == 0 || strcasecmp(text, "io_uring") == 0) {
    return BackendChoice::kUring;
  }
  return strcasecmp(text, "timerfd") == 0 ? BackendChoice::kTimerfd : BackendChoice::kInvalid;
}

} // namespace

BackendChoice backend_choice() {
  BackendChoice choice = chosen.load();
  if (choice == BackendChoice::kUnread) {
    choice = parse(secure_getenv("CURFEW_BACKEND"));
    chosen.store(choice);
  }
  return choice;
}

} // namespace curfew::kernel
