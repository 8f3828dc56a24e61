#include "policy/composers/composers.h"
#include "policy/concurrency_cap.h"
#include "policy/span.h"
#include "time/clock.h"

namespace curfew::policy {
namespace {

constexpr const char *kBulkheadName = "bulkhead";

struct Bulkhead : Policy {
  Duration max_wait = 0;
  mutable ConcurrencyCap places;
  mutable kernel::Atomic<uint64_t> refused{0};

  Pending apply(Context given) const {
    const Span span(CURFEW_EVENT_COMPOSER, kBulkheadName, given, watched_time_left());
    ConcurrencyCap::Place place;
    const ConcurrencyCap::Request request{.place = &place,
                                          .limit = time::after(max_wait),
                                          .call = kBulkheadName,
                                          .refusal = CURFEW_REFUSAL_BULKHEAD_FULL};
    Outcome outcome = co_await places.take(given, request);
    if (outcome.ok()) {
      outcome = co_await policy::begin(inner, span.inside(given));
    } else {
      refused.fetch_add(1);
    }
    place = nullptr;
    span.finish(outcome);
    co_return std::move(outcome);
  }
};

} // namespace

Made make_bulkhead(uint32_t places, const curfew_bulkhead_opts &options) {
  if (places == 0 || options.max_wait < 0) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Bulkhead>();
  if (!policy) {
    return kernel::Error{-ENOMEM};
  }
  policy->kind = Policy::Kind::kBulkhead;
  policy->max_wait = or_default(options.max_wait, time::kForever);
  policy->places.init(places, options.queue);
  return publish(std::move(policy), options.inner, nullptr, nullptr);
}

curfew_bulkhead_counts count_bulkhead(const Policy &policy) {
  const auto &bulkhead = static_cast<const Bulkhead &>(policy);
  const ConcurrencyCap::Counts counts = bulkhead.places.count();
  return {.size = 0,
          .running = counts.taken,
          .queued = counts.queued,
          .refused = bulkhead.refused.load()};
}

} // namespace curfew::policy
