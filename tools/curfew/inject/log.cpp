#include "log.h"

#include "launch/shim.h"
#include "preload/text/messages.h"

namespace curfew::inject {
namespace {

constinit std::FILE *destination = nullptr;
constinit decltype(&curfew_event_emit) emit = nullptr;
constinit decltype(&curfew_sink_flush) flush = nullptr;

void put_line(std::string_view line) {
  std::fprintf(destination, "%.*s\n", static_cast<int>(line.size()), line.data());
}

template <class Write> void with_log(const rules::Settings &settings, Write write) {
  std::FILE *log = settings.log[0] != '\0' ? std::fopen(settings.log.data(), "ae") : nullptr;
  destination = log != nullptr ? log : stderr;
  write();
  if (log != nullptr && std::fclose(log) != 0) {
    launch::complain("can't write to the log: ", std::strerror(errno));
  }
}

} // namespace

LogLine::LogLine(std::string_view program, pid_t pid) {
  *this << "curfew: " << text::Shown{program} << "[" << static_cast<uint64_t>(pid) << "]: ";
}

void LogLine::send(const rules::Settings &settings) const {
  with_log(settings, [&] { put_line(view()); });
}

void open_sinks() {
  if (!preload::is_log_wanted()) {
    return;
  }
  launch::Path shim;
  void *library = launch::find_shim("libcurfew-preload.so", shim)
                      ? preload::load_library(shim.view())
                      : nullptr;
  if (library == nullptr) {
    launch::complain("warning: ", preload::kNoLibrary);
    return;
  }
  preload::find_function(library, "curfew_event_emit", emit);
  preload::find_function(library, "curfew_sink_flush", flush);
}

void send_event(const preload::Expiry &expiry, pid_t pid) {
  if (emit == nullptr || flush == nullptr) {
    return;
  }
  curfew_event record = preload::record_of(expiry);
  record.value = pid;
  emit(&record);
  // A log that has stalled holds up one expiry, and not each.
  static constinit bool has_stalled = false;
  has_stalled = flush(0, has_stalled ? 0 : 20 * time::kMillisecond) != 0;
}

void drain_sinks() {
  if (flush != nullptr) {
    flush(0, 250 * time::kMillisecond);
  }
}

void print_table(const rules::Waits &waits, const rules::Settings &settings) {
  with_log(settings, [&] { waits.print(put_line); });
}

} // namespace curfew::inject
