#include "preload/hook/next.h"

// AddressSanitizer refuses to start behind a preloaded library, in case that library hides its
// interceptors. A shim calls the next definition, so they still run. ASAN_OPTIONS, or a program's
// own definition of this function, takes precedence.
CURFEW_HOOK __attribute__((no_sanitize("address", "thread", "undefined"))) const char *
__asan_default_options() {
  return "verify_asan_link_order=0";
}
