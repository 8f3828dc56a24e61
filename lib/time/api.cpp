#include "time/clock.h"
#include "time/duration_text.h"

#include <cerrno>
#include <climits>
#include <cstring>
#include <curfew/deadline.h>

namespace ct = curfew::time;

int curfew_duration_parse(const char *text, curfew_duration *out, const char **why) {
  ct::ParsedDuration parsed{.problem = "the text or the place for the result is NULL"};
  if (text != nullptr && out != nullptr) {
    parsed = ct::parse_duration({text, strnlen(text, CURFEW_DURATION_INPUT_MAX + 1)});
    if (parsed.problem == nullptr) {
      *out = parsed.value;
    }
  }
  if (why != nullptr) {
    *why = parsed.problem;
  }
  return parsed.problem == nullptr ? 0 : -EINVAL;
}

int curfew_duration_format(curfew_duration duration, char *buffer, size_t size) {
  if (buffer == nullptr) {
    return -EINVAL;
  }
  const ct::DurationText text(duration);
  if (text.size() >= size) {
    return -ERANGE;
  }
  std::memcpy(buffer, text.c_str(), text.size() + 1);
  return static_cast<int>(text.size());
}

curfew_deadline curfew_now(void) { return {ct::now().ns}; }

curfew_deadline curfew_never(void) { return {ct::kNever.ns}; }

curfew_deadline curfew_in(curfew_duration duration) { return {ct::after(duration).ns}; }

int curfew_deadline_from_wall(const timespec *instant, curfew_deadline *out) {
  if (instant == nullptr || out == nullptr || instant->tv_nsec < 0 ||
      instant->tv_nsec >= ct::kSecond) {
    return -EINVAL;
  }
  *out = {ct::from_wall(*instant).ns};
  return 0;
}

curfew_deadline curfew_deadline_min(curfew_deadline a, curfew_deadline b) {
  return {std::min(a.ns, b.ns)};
}

curfew_duration curfew_remaining(curfew_deadline deadline) { return ct::remaining({deadline.ns}); }

int curfew_expired(curfew_deadline deadline) { return ct::remaining({deadline.ns}) == 0 ? 1 : 0; }

timespec curfew_deadline_timespec(curfew_deadline deadline) { return ct::to_timespec(deadline.ns); }

timespec curfew_remaining_timespec(curfew_deadline deadline) {
  return ct::to_timespec(ct::remaining({deadline.ns}));
}

timeval curfew_remaining_timeval(curfew_deadline deadline) {
  return ct::to_timeval(ct::remaining({deadline.ns}));
}

int curfew_remaining_poll_ms(curfew_deadline deadline) {
  if (deadline.ns == ct::kNever.ns) {
    return -1;
  }
  const int64_t ms = ct::units_rounded_up(ct::remaining({deadline.ns}), ct::kMillisecond);
  return static_cast<int>(std::min<int64_t>(ms, INT_MAX));
}
