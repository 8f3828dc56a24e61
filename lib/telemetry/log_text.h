// Events as logfmt and JSON. It needs only lib/time's text forms, and the tracer uses it too.
#pragma once

#include "telemetry/fields.h"
#include "telemetry/line.h"

namespace curfew::telemetry {

// Each field is " key=value", with durations as people read them.
struct LogfmtWriter {
  Line &line;
  void text(std::string_view key, std::string_view value);
  void number(std::string_view key, int64_t value);
  void duration(std::string_view key, time::Duration value);
  void flag(std::string_view key);
};

// Each field is `,"key":value`, with durations as key_ns.
struct JsonWriter {
  Line &line;
  void text(std::string_view key, std::string_view value);
  void number(std::string_view key, int64_t value);
  void duration(std::string_view key, time::Duration value);
  void flag(std::string_view key);
};

// Neither ends the line, and the JSON object is left open for more members.
void write_logfmt(const curfew_event &event, int pid, Line &line);
void write_open_json(const curfew_event &event, int pid, Line &line);

} // namespace curfew::telemetry
