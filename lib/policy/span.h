// The start and finish events of a call, a composer, or one of a composer's attempts.
#pragma once

#include "policy/outcome.h"
#include "telemetry/emit.h"

namespace curfew::policy {

class Span {
public:
  Span() = default;
  // `attempt` is 0 unless the span is one attempt. `value` is as the kind says.
  Span(int kind, const char *strategy, const Context &context, Duration budget, int attempt = 0,
       int64_t value = 0);

  // For a plain call that nobody was watching when it began.
  static void finish_call(const Work &work, Duration budget, const Summary &outcome);

  // The context for the work inside.
  Context inside(Context context) const {
    context.event = event_.id;
    context.attempt = event_.attempt != 0 ? event_.attempt : context.attempt;
    return context;
  }

  void finish(const Summary &outcome) const;

private:
  telemetry::Event event_;
  Deadline start_ = time::kNever; // never, unless somebody was watching then
};

// The time left in the calling thread's scope, for an event; it reads no clock if nobody watches.
Duration watched_time_left();

} // namespace curfew::policy
