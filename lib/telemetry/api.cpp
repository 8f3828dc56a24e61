#include "kernel/sized.h"
#include "telemetry/emit.h"
#include "telemetry/environment.h"
#include "telemetry/fields.h"
#include "telemetry/registry.h"

#include <curfew/scope.h>

using namespace curfew::telemetry;
namespace kernel = curfew::kernel;

namespace {

Event to_event(const curfew_event &record) {
  return {.kind = record.kind,
          .name = record.name,
          .strategy = record.strategy,
          .id = record.id,
          .parent = record.parent,
          .outcome = record.outcome,
          .reason = record.reason,
          .limit = record.limit,
          .error = record.error,
          .attempt = record.attempt,
          .flags = record.flags,
          .budget = record.budget,
          .elapsed = record.elapsed,
          .overrun = record.overrun,
          .value = record.value,
          .call = record.call,
          .detail = record.detail,
          .origin = record.origin};
}

// The sink for a call that fills in `out`.
template <class Report> kernel::Result<Sink *> sink_for(curfew_sink handle, const Report *out) {
  if (const int error = out == nullptr ? -EINVAL : kernel::check_report(out)) {
    return kernel::Error{error};
  }
  return find_sink(handle);
}

} // namespace

const char *curfew_event_kind_name(int kind) { return kind_name(kind); }

const char *curfew_outcome_name(int outcome) { return outcome_name(outcome); }

int curfew_telemetry_active(void) { return active() ? 1 : 0; }

int curfew_event_emit(const curfew_event *event) {
  auto record = kernel::read_options(event);
  if (!record) {
    return record.error();
  }
  if (record->kind <= 0 || record->phase < CURFEW_PHASE_INSTANT ||
      record->phase > CURFEW_PHASE_FINISH || record->outcome < CURFEW_OUTCOME_NONE ||
      record->outcome > CURFEW_OUTCOME_HARD_TIMEOUT) {
    return -EINVAL;
  }
  if (active()) {
    emit(to_event(*record), record->phase);
  }
  return 0;
}

int64_t curfew_event_id(void) { return new_id(); }

curfew_sink curfew_sink_callbacks(curfew_event_fn on_start, curfew_event_fn on_finish, void *arg,
                                  const curfew_sink_opts *opts) {
  auto options = kernel::read_options(opts);
  return options ? add_sink(make_callbacks(on_start, on_finish, arg, *options)) : options.error();
}

curfew_sink curfew_sink_log(const char *path, int format, const curfew_sink_opts *opts) {
  if (path == nullptr) {
    return -EINVAL;
  }
  auto options = kernel::read_options(opts);
  return options ? add_sink(make_log(path, -1, format, *options)) : options.error();
}

curfew_sink curfew_sink_log_fd(int fd, int format, const curfew_sink_opts *opts) {
  auto options = kernel::read_options(opts);
  return options ? add_sink(make_log(nullptr, fd, format, *options)) : options.error();
}

curfew_sink curfew_sink_collector(const curfew_sink_opts *opts) {
  auto options = kernel::read_options(opts);
  return options ? add_sink(make_collector(*options)) : options.error();
}

int curfew_sink_take(curfew_sink collector, curfew_event *out) {
  auto sink = sink_for(collector, out);
  curfew_event event{};
  const int result = sink ? (*sink)->take(collector, event) : sink.error();
  if (result == 1) {
    kernel::write_report(out, event);
  }
  return result;
}

int curfew_sink_count(curfew_sink sink, curfew_sink_counts *out) {
  auto place = sink_for(sink, out);
  curfew_sink_counts counts{};
  const int result = place ? (*place)->count(sink, counts) : place.error();
  if (result == 0) {
    kernel::write_report(out, counts);
  }
  return result;
}

int curfew_sink_flush(curfew_sink sink, curfew_duration limit) { return flush_sink(sink, limit); }

int curfew_sink_remove(curfew_sink sink, curfew_duration limit) { return remove_sink(sink, limit); }

int curfew_set_traceparent(const char *value, size_t len) {
  const std::optional<TraceParent> parent =
      value == nullptr || len == 0 ? TraceParent{} : parse_traceparent({value, len});
  thread_trace = parent.value_or(TraceParent{});
  return parent ? 0 : -EBADMSG;
}

int curfew_traceparent(char *buffer, size_t size) {
  if (buffer == nullptr || size < CURFEW_TRACEPARENT_MAX) {
    return buffer == nullptr ? -EINVAL : -ERANGE;
  }
  const TraceParent own = trace_to_send(curfew_current());
  const TraceParent parent = own ? own : trace_of_process();
  std::ranges::copy(parent ? format_traceparent(parent) : TraceParentText{}, buffer);
  return static_cast<int>(std::strlen(buffer));
}
