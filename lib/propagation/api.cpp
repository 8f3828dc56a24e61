#include "kernel/sized.h"
#include "propagation/admission.h"
#include "propagation/header.h"
#include "time/clock.h"

using namespace curfew::propagation;
namespace kernel = curfew::kernel;

namespace {

void fill_trail(curfew_trail &trail, const Reading &reading) {
  trail.header = reading.header;
  trail.depth = reading.depth;
  trail.skew = reading.skew;
  trail.why = reading.problem;
  std::memset(trail.origin, 0, sizeof trail.origin);
  std::ranges::copy(reading.origin, trail.origin);
}

void write_trail(curfew_trail *trail, const Reading &reading) {
  if (trail != nullptr && trail->size == sizeof *trail) {
    fill_trail(*trail, reading);
  } else if (trail != nullptr) {
    curfew_trail current{};
    fill_trail(current, reading);
    kernel::write_report(trail, current);
  }
}

int hand_over(const Reading &reading, curfew_deadline *out, curfew_trail *trail) {
  write_trail(trail, reading);
  if (reading.header == CURFEW_HEADER_NONE) {
    return reading.problem != nullptr ? -EBADMSG : -ENOENT;
  }
  *out = {reading.deadline.ns};
  return 0;
}

int hand_over(const ValueText &value, char *buffer, size_t size) {
  const std::string_view text = value.view();
  if (buffer == nullptr) {
    return -EINVAL;
  }
  if (text.size() >= size) {
    return -ERANGE;
  }
  *std::ranges::copy(text, buffer).out = '\0';
  return static_cast<int>(text.size());
}

std::string_view origin_in(const char *text) {
  return {text, text != nullptr ? strnlen(text, CURFEW_ORIGIN_MAX + 1) : 0};
}

bool are_valid(const curfew_admit_opts &options) {
  const std::string_view origin = origin_in(options.origin);
  return options.default_budget >= 0 && options.max_budget >= 0 && options.max_depth >= 0 &&
         (options.flags & ~uint32_t{CURFEW_ADMIT_INF_AS_DEFAULT}) == 0 &&
         (origin.empty() || is_origin(origin));
}

} // namespace

const char *curfew_header_name(curfew_header kind) { return name_of(kind); }

curfew_header curfew_header_kind(const char *name, size_t len) {
  return name != nullptr ? kind_of({name, len}) : CURFEW_HEADER_NONE;
}

int curfew_header_parse(curfew_header kind, const char *value, size_t len, curfew_deadline *out,
                        curfew_trail *trail) {
  if (!is_kind(kind) || out == nullptr) {
    return -EINVAL;
  }
  if (const int error = kernel::check_report(trail)) {
    return error;
  }
  return hand_over(read_header(kind, {value, value != nullptr ? len : 0}), out, trail);
}

int curfew_headers_parse(const curfew_field *fields, size_t count, curfew_deadline *out,
                         curfew_trail *trail) {
  if ((fields == nullptr && count != 0) || out == nullptr) {
    return -EINVAL;
  }
  if (const int error = kernel::check_report(trail)) {
    return error;
  }
  return hand_over(read_tightest({fields, count}), out, trail);
}

curfew_duration curfew_set_skew_tolerance(curfew_duration tolerance) {
  return tolerance < 0 ? -EINVAL : set_skew_tolerance(tolerance);
}

int curfew_header_format(curfew_header kind, curfew_deadline deadline, const curfew_trail *trail,
                         char *buffer, size_t size) {
  const Duration left = curfew::time::remaining({deadline.ns});
  return curfew_header_format_duration(kind, left, trail, buffer, size);
}

int curfew_header_format_duration(curfew_header kind, curfew_duration left,
                                  const curfew_trail *trail, char *buffer, size_t size) {
  auto given = kernel::read_options(trail);
  if (!given) {
    return given.error();
  }
  const std::string_view origin = origin_in(given->origin);
  if (!is_kind(kind) || given->depth < 0 || !(origin.empty() || is_origin(origin))) {
    return -EINVAL;
  }
  ValueText value;
  write_header(kind, left, {origin, given->depth}, value);
  return hand_over(value, buffer, size);
}

int curfew_admit(const curfew_field *fields, size_t count, const curfew_admit_opts *opts,
                 curfew_admission *out, curfew_trail *trail) {
  auto options = kernel::read_options(opts);
  for (const int error :
       {options.error(), kernel::check_report(out), kernel::check_report(trail)}) {
    if (error != 0) {
      return error;
    }
  }
  if ((fields == nullptr && count != 0) || out == nullptr || !are_valid(*options)) {
    return -EINVAL;
  }
  Reading request = read_tightest({fields, count});
  curfew_admission admission{};
  const int result = admit(request, *options, admission);
  if (request.origin.empty()) {
    request.origin = origin_in(options->origin);
  }
  write_trail(trail, request);
  kernel::write_report(out, admission);
  return result;
}

int curfew_header_format_remaining(curfew_deadline deadline, char *buffer, size_t size) {
  ValueText value;
  write_remaining({deadline.ns}, value);
  return hand_over(value, buffer, size);
}
