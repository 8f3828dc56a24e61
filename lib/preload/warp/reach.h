// Which programs stay on the real clock.
#pragma once

#include "preload/hook/program.h"
#include "preload/text/slices.h"

namespace curfew::warp {

// The loader, which ldd runs by name, looks static but takes the shim.
inline bool is_loader(std::string_view path) {
  return text::starts_with(text::after(path, path.rfind('/') + 1), "ld-linux");
}

} // namespace curfew::warp
