// What the launcher says on standard error.
#pragma once

#include "preload/text/text.h"

#include <cstdio>

namespace curfew::inject {

using Problem = text::Text<1024>;

template <class... Parts> void complain(const Parts &...parts) {
  text::Text<8192> line;
  ((line << "curfew inject: ") << ... << parts);
  std::fprintf(stderr, "%s\n", line.c_str());
}

} // namespace curfew::inject
