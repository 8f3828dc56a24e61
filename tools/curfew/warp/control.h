// The path through which `advance` and `set` reach a tree from outside. It is a symbolic link
// to the launcher's descriptor for the region, so one that a killed launcher leaves holds nothing.
#pragma once

#include "preload/text/text.h"

namespace curfew::warp {

class ControlLink {
public:
  ControlLink() = default;
  ~ControlLink();
  ControlLink(const ControlLink &) = delete;
  ControlLink &operator=(const ControlLink &) = delete;

  // Says why, and returns false, if it can't. It replaces nothing but a dead launcher's link.
  bool make(const char *path, int region_fd);

private:
  const char *path_ = nullptr;
  text::Text<64> target_;
};

// Opens the region behind a control path. Returns -1 if there is none, once a launcher that has
// only just been started has had time to make it.
int open_control(const char *path);

} // namespace curfew::warp
