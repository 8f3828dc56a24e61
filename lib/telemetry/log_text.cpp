#include "telemetry/log_text.h"

#include "time/duration_text.h"
#include "time/instant_text.h"

namespace curfew::telemetry {
namespace {

void write_time(int64_t ns, Line &line) {
  const time::InstantText text(time::to_timespec(ns), 6);
  line << std::string_view(text.c_str(), text.size());
}

// An id is text, because a reader that holds numbers as doubles would round it.
template <class Writer> void write_id(std::string_view key, int64_t id, Writer &writer) {
  if (id != 0) {
    Line digits;
    writer.text(key, (digits << id).view());
  }
}

template <class Writer> void write_rest(const curfew_event &event, int pid, Writer writer) {
  write_fields(event, writer);
  writer.text("phase", phase_name(event.phase));
  write_id("id", event.id, writer);
  write_id("parent", event.parent, writer);
  writer.number("pid", pid);
  if (event.thread != 0) {
    writer.number("thread", event.thread);
  }
}

} // namespace

void LogfmtWriter::text(std::string_view key, std::string_view value) {
  line << " " << key << "=";
  line.word(value);
}

void LogfmtWriter::number(std::string_view key, int64_t value) {
  line << " " << key << "=" << value;
}

void LogfmtWriter::duration(std::string_view key, time::Duration value) {
  const time::DurationText text(value);
  line << " " << key << "=" << std::string_view(text.c_str(), text.size());
}

void LogfmtWriter::flag(std::string_view key) { line << " " << key << "=true"; }

void JsonWriter::text(std::string_view key, std::string_view value) {
  line << ",\"" << key << "\":";
  line.quote(value);
}

void JsonWriter::number(std::string_view key, int64_t value) {
  line << ",\"" << key << "\":" << value;
}

void JsonWriter::duration(std::string_view key, time::Duration value) {
  line << ",\"" << key << "_ns\":" << value;
}

void JsonWriter::flag(std::string_view key) { line << ",\"" << key << "\":true"; }

void write_logfmt(const curfew_event &event, int pid, Line &line) {
  write_time(event.time, line << "time=");
  write_rest(event, pid, LogfmtWriter{line});
}

void write_open_json(const curfew_event &event, int pid, Line &line) {
  write_time(event.time, line << R"({"time":")");
  line << "\"";
  write_rest(event, pid, JsonWriter{line});
}

} // namespace curfew::telemetry
