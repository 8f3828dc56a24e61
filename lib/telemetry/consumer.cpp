#include "telemetry/consumer.h"

#include "telemetry/address.h"

#include <cerrno>

namespace curfew::telemetry {
namespace {

using kernel::Error;

constexpr size_t kDefaultCapacity = 4096;
constexpr size_t kLargestCapacity = size_t{1} << 24;

NewConsumer make_consumer(const curfew_sink_opts &options, uint64_t own_flag) {
  if ((options.flags & ~(own_flag | CURFEW_SINK_PROBLEMS)) != 0 ||
      options.capacity > kLargestCapacity) {
    return Error{-EINVAL};
  }
  auto consumer = kernel::make_box<Consumer>();
  if (!consumer) {
    return Error{-ENOMEM};
  }
  consumer->takes_starts = (options.flags & CURFEW_SINK_STARTS) != 0;
  consumer->takes_successes = (options.flags & CURFEW_SINK_PROBLEMS) == 0;
  if ((options.flags & CURFEW_SINK_INLINE) == 0) {
    consumer->capacity = options.capacity != 0 ? options.capacity : kDefaultCapacity;
    consumer->queue.reset(static_cast<Entry *>(std::calloc(consumer->capacity, sizeof(Entry))));
    if (!consumer->queue) {
      return Error{-ENOMEM};
    }
  }
  return consumer;
}

kernel::Result<kernel::Box<Spans>> make_spans(const curfew_sink_opts &options) {
  std::optional<TraceParent> parent = TraceParent{};
  if (options.traceparent != nullptr && options.traceparent[0] != '\0') {
    parent = parse_traceparent(options.traceparent);
  }
  if (!parent) {
    return Error{-EINVAL};
  }
  auto spans = kernel::make_box<Spans>(options.service, *parent);
  if (!spans) {
    return Error{-ENOMEM};
  }
  return spans;
}

} // namespace

bool Consumer::wants(Sort sort) const {
  if (sort == kStart) {
    return takes_starts && takes_successes;
  }
  return (takes_successes || sort == kProblem) && (on_finish != nullptr || !has_callbacks());
}

void Consumer::call(const curfew_event &event) const {
  (event.phase == CURFEW_PHASE_START ? on_start : on_finish)(argument, &event);
}

NewConsumer make_callbacks(curfew_event_fn on_start, curfew_event_fn on_finish, void *argument,
                           const curfew_sink_opts &options) {
  if (on_start == nullptr && on_finish == nullptr) {
    return Error{-EINVAL};
  }
  NewConsumer made = make_consumer(options, CURFEW_SINK_INLINE);
  if (made) {
    Consumer &consumer = **made;
    consumer.on_start = on_start;
    consumer.on_finish = on_finish;
    consumer.release = options.release;
    consumer.argument = argument;
    consumer.takes_starts = on_start != nullptr;
  }
  return made;
}

NewConsumer make_collector(const curfew_sink_opts &options) {
  return make_consumer(options, CURFEW_SINK_STARTS);
}

NewConsumer make_log(const char *path, int fd, int format, const curfew_sink_opts &options) {
  if (format < CURFEW_FORMAT_LOGFMT || format > CURFEW_FORMAT_OTLP) {
    return Error{-EINVAL};
  }
  if (format == CURFEW_FORMAT_OTLP && path != nullptr && is_address(path)) {
    return Error{-EPROTONOSUPPORT};
  }
  NewConsumer made = make_consumer(options, CURFEW_SINK_STARTS);
  if (!made) {
    return made;
  }
  auto spans = format == CURFEW_FORMAT_OTLP ? make_spans(options) : kernel::Box<Spans>();
  if (!spans) {
    return Error{spans.error()};
  }
  auto file = path != nullptr ? open_for_log(path) : duplicate_for_log(fd);
  if (!file) {
    return Error{file.error()};
  }
  Consumer &consumer = **made;
  consumer.takes_starts &= format != CURFEW_FORMAT_OTLP; // a span has both ends
  consumer.log = kernel::make_box<Log>(format, std::move(*file), std::move(*spans));
  if (!consumer.log) {
    return Error{-ENOMEM};
  }
  return made;
}

} // namespace curfew::telemetry
