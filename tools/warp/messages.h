// The launcher's lines on standard error. Pass other people's text as text::Shown.
#pragma once

#include "preload/text/text.h"

#include <climits>
#include <cstdio>

namespace curfew::warp {

template <class... Parts> void complain(const Parts &...parts) {
  text::Text<size_t{2} * PATH_MAX> line;
  ((line << "curfew warp: ") << ... << parts);
  std::fprintf(stderr, "%s\n", line.c_str());
}

} // namespace curfew::warp
