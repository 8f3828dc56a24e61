// Short ways to say what the rows do.
#pragma once

#include <curfew/curfew.h>
#include <span>

namespace bench {

inline constexpr curfew_duration kFar = CURFEW_SEC(3600);

inline curfew_token child_of(std::span<const curfew_token> parents) {
  const curfew_token_opts options{sizeof options, nullptr, parents.data(), parents.size()};
  return curfew_token_new(CURFEW_FOREVER, &options);
}

inline curfew_token child_of(curfew_token parent) { return child_of({&parent, 1}); }

inline curfew_token enter_under(curfew_token parent, curfew_duration limit = kFar,
                                uint64_t flags = 0) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.parent = parent;
  options.flags = flags;
  return curfew_enter(limit, &options);
}

inline int cancel(curfew_token token) { return curfew_cancel(token, CURFEW_REASON_EXPLICIT); }

inline void release_all(std::span<const curfew_token> tokens) {
  for (const curfew_token token : tokens) {
    curfew_token_release(token, nullptr);
  }
}

} // namespace bench
