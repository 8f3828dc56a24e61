// Disk requests that the tree has made and isn't blocked in: those of kernel AIO and io_uring.
#pragma once

#include "tree.h"

namespace curfew::warp {

class Disk {
public:
  explicit Disk(Region &region) : region_(region) {}

  // Call it within a look at the tree.
  bool has_requests_in_flight(const Tree &tree);

private:
  bool has_counted_requests();
  bool has_uncounted_requests(const Tree &tree);

  Region &region_;
  bool is_waiting_ = false;
  std::optional<int64_t> first_lull_; // when the disks were first seen with nothing to do
};

} // namespace curfew::warp
