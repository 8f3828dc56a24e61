#include "preload/inject/scopes/origin.h"

#include "preload/hook/reentry.h"
#include "preload/inject/scopes/scope.h"

#pragma weak curfew_token_check
#pragma weak curfew_token_deadline

namespace curfew::preload {

Origin::Origin(bool applies) : token_(applies && started() ? origin_of_thread : 0) {
  curfew_deadline unused{};
  if (token_ != 0 && curfew_token_deadline(token_, &unused) != 0) {
    token_ = origin_of_thread = 0;
  }
}

int Origin::stopped() const {
  const hook::Inside inside;
  const int verdict = token_ != 0 ? curfew_token_check(token_) : 0;
  return verdict == -ESTALE ? 0 : verdict;
}

Deadline Origin::next_look(Deadline now) const {
  curfew_deadline end{};
  if (token_ == 0 || curfew_token_deadline(token_, &end) != 0) {
    return kNever;
  }
  return std::min(Deadline{end.ns} > now ? Deadline{end.ns} : kNever, now + kBlindSlice);
}

} // namespace curfew::preload
