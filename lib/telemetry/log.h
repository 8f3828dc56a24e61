// A sink's way of turning entries into lines, and where the lines go.
#pragma once

#include "kernel/memory.h"
#include "telemetry/output.h"
#include "telemetry/spans.h"

namespace curfew::telemetry {

class Log {
public:
  // `spans` is set for CURFEW_FORMAT_OTLP alone.
  Log(int format, LogFile file, kernel::Box<Spans> spans)
      : format_(format), spans_(std::move(spans)), output_(std::move(file)) {}

  Output::Losses write(std::span<const Entry> entries);

  // Writes a line for the events that have been lost since the last such line, if any have.
  void own_up(uint64_t lost_in_all);

  void after_fork();

private:
  int format_;
  kernel::Box<Spans> spans_;
  Output output_;
  uint64_t lost_and_told_ = 0;
};

} // namespace curfew::telemetry
