// Telling whether the process has libuv, the event loop of Node, which needs allowances.
#pragma once

#include <dlfcn.h>

namespace curfew::preload {

inline bool has_libuv() {
  if (dlsym(RTLD_DEFAULT, "uv_version") != nullptr) {
    return true;
  }
  dlerror();
  return false;
}

} // namespace curfew::preload
