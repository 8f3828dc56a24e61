#include "policy/policy.h"

#include "policy/attempt.h"
#include "policy/strand.h"
#include "time/clock.h"

namespace curfew::policy {

Policy *retain(const Policy *policy) {
  if (policy != nullptr && policy->destroy != nullptr) {
    policy->holders.fetch_add(1);
  }
  return const_cast<Policy *>(policy);
}

void drop(const Policy *policy) {
  while (policy != nullptr && policy->destroy != nullptr && policy->holders.fetch_sub(1) == 1) {
    Policy &last = *const_cast<Policy *>(std::exchange(policy, policy->inner));
    if (last.release != nullptr) {
      last.release(last.context);
    }
    last.destroy(last);
  }
}

Pending begin(const Policy *policy, const Context &context) {
  if (Outcome refused; refused.refuse_if_scope_has_stopped()) {
    return refused;
  }
  if (policy != nullptr) {
    return policy->begin(*policy, context);
  }
  if (context.strand != nullptr && !context.strand->calls_fn()) {
    return context.strand->hand_out_attempt(context);
  }
  Attempt attempt(context);
  return attempt.conclude(context.work->fn(context.work->arg, &attempt));
}

namespace {

// Apart, so that only the outermost run on a thread takes the room.
[[gnu::noinline]] Outcome run_with_frames(const Policy *policy, Context context) {
  Frames frames;
  context.frames = &frames;
  return begin(policy, context).take();
}

} // namespace

Outcome run(const Policy *policy, const Context &context) {
  Context here = context;
  here.strand = nullptr;
  Outcome outcome = policy != nullptr && here.frames == nullptr ? run_with_frames(policy, here)
                                                                : begin(policy, here).take();
  if (context.notes_end) {
    outcome.ended = std::min(outcome.ended, time::now());
  }
  return outcome;
}

int nest(Policy &outer, const Policy *inner) {
  if (inner != nullptr) {
    outer.depth = std::max(outer.depth, inner->depth + 1);
    outer.outlives = outer.outlives || inner->outlives;
  }
  return outer.depth > CURFEW_POLICY_DEPTH_MAX ? -ELOOP : 0;
}

} // namespace curfew::policy
