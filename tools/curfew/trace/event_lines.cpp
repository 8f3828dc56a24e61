#include "event_lines.h"

#include "failure.h"
#include "telemetry/log_text.h"
#include "time/clock.h"
#include "time/instant_text.h"

#include <bit>

namespace curfew::trace {
namespace {

curfew_event record_in(const message &event) {
  auto record = std::bit_cast<curfew_event>(event.record);
  const int64_t age =
      time::read_clock(CLOCK_MONOTONIC) - static_cast<int64_t>(event.monotonic_time);
  record.time = time::read_clock(CLOCK_REALTIME) - age;
  // The library names a thread only in an event that is about another than the calling one.
  record.thread = record.thread != 0 ? record.thread : event.thread;
  record.flags = telemetry::flags_of(
      {.outcome = record.outcome, .flags = record.flags, .overrun = record.overrun}, record.phase);
  return record;
}

} // namespace

Lines text_of_event(const message &event, const Lines &frames) {
  const curfew_event record = record_in(event);
  telemetry::Line line;
  line << time::InstantText(time::to_timespec(record.time)).c_str() << " ";
  line.word(telemetry::text_of(event.command));
  line << "[" << event.pid << "]";
  telemetry::LogfmtWriter fields{line};
  telemetry::write_fields(record, fields);
  Lines lines{std::string(line.view())};
  for (const std::string_view frame : frames) {
    lines.push_back("    at " + escaped(frame));
  }
  return lines;
}

std::string json_of_event(const message &event, const Lines *frames) {
  telemetry::Line line;
  telemetry::write_open_json(record_in(event), static_cast<int>(event.pid), line);
  telemetry::JsonWriter{line}.text("command", telemetry::text_of(event.command));
  std::string json(line.view());
  if (frames != nullptr) {
    json += R"(,"stack":[)";
    for (const std::string_view frame : *frames) {
      json += (json.ends_with('[') ? "\"" : ",\"") + escaped(frame) + '"';
    }
    json += "]";
  }
  return json + "}";
}

} // namespace curfew::trace
