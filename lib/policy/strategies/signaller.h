// Has the calling thread signalled from when its innermost scope stops, until told to end.
#pragma once

#include "core/node.h"

namespace curfew::policy {

class Signaller {
public:
  Signaller() = default;
  Signaller(const Signaller &) = delete;
  Signaller &operator=(const Signaller &) = delete;
  // No signal is pending afterwards, and the signal is blocked again if it was.
  ~Signaller();

  // Returns 0 or -errno.
  int begin(int signal);

private:
  core::Node *scope_ = nullptr;
  core::InterruptRequest before_{};
};

inline constexpr const char *kCannotSignal =
    "the signal can't be set up: it is pending, or there is no thread to be had";

} // namespace curfew::policy
