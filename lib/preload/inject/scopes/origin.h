// The scope in which the calling thread was started. Its look-ups obey that scope while it is open:
// a library that resolves names on a thread of its own then waits for that thread.
#pragma once

#include "preload/inject/config.h"

#include <curfew/token.h>

namespace curfew::preload {

inline constinit thread_local curfew_token origin_of_thread = 0;

class Origin {
public:
  // It has no say over a thread that has a scope of its own.
  explicit Origin(bool applies);

  explicit operator bool() const { return token_ != 0; }
  // 0, -ETIMEDOUT or -ECANCELED.
  int stopped() const;
  Deadline next_look(Deadline now) const;

private:
  curfew_token token_;
};

} // namespace curfew::preload
