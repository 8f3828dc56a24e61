// Events and sinks. <curfew/telemetry.h> has the rules.
#ifndef CURFEW_CPP_TELEMETRY_HPP
#define CURFEW_CPP_TELEMETRY_HPP

#include <curfew/cpp/callback.hpp>
#include <curfew/cpp/io.hpp>
#include <curfew/telemetry.h>

#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

using event = curfew_event;
using sink_counts = curfew_sink_counts;

enum class log_format {
  logfmt = CURFEW_FORMAT_LOGFMT,
  json = CURFEW_FORMAT_JSON,
  otlp = CURFEW_FORMAT_OTLP
};

// curfew_sink_opts describes the fields and their defaults.
struct sink_options {
  std::size_t capacity = 0;
  bool starts = false; // starts too, beside finishes and instants
  bool problems_only = false;
  bool run_inline = false; // a callback runs on the event's own thread, and must not block
  const char *service = nullptr;
  const char *traceparent = nullptr;
};

// Receives events while it lives.
class [[nodiscard]] sink {
public:
  // Calls fn(const event &), on the sink's own thread. The sink owns the function.
  template <class Fn> static sink callback(Fn fn, const sink_options &options = {}) {
    const curfew_event_fn deliver = [](void *arg, const event *happened) noexcept {
      detail::contain("sink callback", [&] { (*static_cast<Fn *>(arg))(*happened); });
    };
    curfew_sink_opts raw = to_c(options);
    raw.release = detail::destroy<Fn>;
    auto held = std::make_unique<Fn>(std::move(fn));
    sink made(curfew_sink_callbacks(options.starts ? deliver : nullptr, deliver, held.get(), &raw));
    static_cast<void>(held.release());
    return made;
  }
  static sink log(const std::string &path, log_format format = log_format::logfmt,
                  const sink_options &options = {}) {
    const curfew_sink_opts raw = to_c(options);
    return sink(detail::has_nul(path)
                    ? -EINVAL
                    : curfew_sink_log(path.c_str(), static_cast<int>(format), &raw));
  }
  static sink log(int fd, log_format format = log_format::logfmt,
                  const sink_options &options = {}) {
    const curfew_sink_opts raw = to_c(options);
    return sink(curfew_sink_log_fd(fd, static_cast<int>(format), &raw));
  }
  // Keeps events for take().
  static sink collector(const sink_options &options = {}) {
    const curfew_sink_opts raw = to_c(options);
    return sink(curfew_sink_collector(&raw));
  }

  sink(sink &&other) noexcept : handle_(std::exchange(other.handle_, -ESTALE)) {}
  sink &operator=(sink &&other) noexcept {
    const curfew_sink taken = std::exchange(other.handle_, -ESTALE);
    remove();
    handle_ = taken;
    return *this;
  }
  ~sink() { remove(); }

  // Gives the queue `patience` to drain. False if a callback or write may still be under way.
  bool remove(interval patience = std::chrono::seconds(5)) noexcept {
    return handle_ < 0 ||
           curfew_sink_remove(std::exchange(handle_, -ESTALE), patience.ns()) != -ETIMEDOUT;
  }
  // False if events are still queued after `patience`.
  bool flush(interval patience) {
    const int code = curfew_sink_flush(handle_, patience.ns());
    return code != -ETIMEDOUT && detail::require(code, "flush") == 0;
  }
  sink_counts counts() const {
    auto out = detail::sized<sink_counts>();
    detail::require(curfew_sink_count(handle_, &out), "counts");
    return out;
  }
  // A collector's events, oldest first.
  std::vector<event> take() {
    std::vector<event> events;
    for (auto next = detail::sized<event>();
         detail::require(curfew_sink_take(handle_, &next), "take") == 1;) {
      events.push_back(next);
    }
    return events;
  }
  curfew_sink native_handle() const noexcept { return handle_; }

private:
  explicit sink(curfew_sink handle) : handle_(detail::require(handle, "sink")) {}

  static curfew_sink_opts to_c(const sink_options &options) noexcept {
    auto raw = detail::sized<curfew_sink_opts>();
    raw.capacity = options.capacity;
    raw.flags = static_cast<std::uint64_t>((options.starts ? CURFEW_SINK_STARTS : 0) |
                                           (options.problems_only ? CURFEW_SINK_PROBLEMS : 0) |
                                           (options.run_inline ? CURFEW_SINK_INLINE : 0));
    raw.service = options.service;
    raw.traceparent = options.traceparent;
    return raw;
  }

  curfew_sink handle_;
};

inline bool telemetry_active() noexcept { return curfew_telemetry_active() != 0; }

// Reports an event of your own. Its `size` is filled in here.
inline void emit(event happened) {
  happened.size = sizeof happened;
  detail::require(curfew_event_emit(&happened), "emit");
}

// Puts the calling thread's spans in that trace; empty ends that. False if it is unreadable.
inline bool set_traceparent(std::string_view value) noexcept {
  return curfew_set_traceparent(value.data(), value.size()) == 0;
}

// The traceparent to send on with a request; empty if there is no trace.
inline std::string traceparent() {
  char value[CURFEW_TRACEPARENT_MAX] = "";
  detail::require(curfew_traceparent(value, sizeof value), "traceparent");
  return value;
}

} // namespace v1
} // namespace curfew

#endif
