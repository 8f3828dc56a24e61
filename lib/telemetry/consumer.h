// What a sink does with events: the part of it that is fixed when it is added.
#pragma once

#include "telemetry/log.h"

namespace curfew::telemetry {

// It has callbacks, or a log, or neither, which makes it a collector.
struct Consumer {
  curfew_event_fn on_start = nullptr;
  curfew_event_fn on_finish = nullptr;
  void (*release)(void *) = nullptr;
  void *argument = nullptr;
  kernel::Box<Log> log;

  bool takes_starts = false;
  bool takes_successes = true;
  kernel::Box<Entry> queue; // `capacity` of them; none if it is called inline
  size_t capacity = 0;

  bool has_callbacks() const { return on_start != nullptr || on_finish != nullptr; }
  bool is_collector() const { return !has_callbacks() && !log; }
  bool wants(Sort sort) const;
  void call(const curfew_event &event) const;
};

using NewConsumer = kernel::Result<kernel::Box<Consumer>>;

// These check the options.
NewConsumer make_callbacks(curfew_event_fn on_start, curfew_event_fn on_finish, void *argument,
                           const curfew_sink_opts &options);
NewConsumer make_collector(const curfew_sink_opts &options);
// It writes to `path`, or if that is null to a duplicate of `fd`.
NewConsumer make_log(const char *path, int fd, int format, const curfew_sink_opts &options);

} // namespace curfew::telemetry
