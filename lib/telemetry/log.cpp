#include "telemetry/log.h"

#include "telemetry/log_text.h"
#include "time/clock.h"

#include <unistd.h>

namespace curfew::telemetry {

Output::Losses Log::write(std::span<const Entry> entries) {
  const int pid = getpid();
  Line line;
  for (const Entry &entry : entries) {
    if (spans_) {
      spans_->write(entry, pid, output_);
      continue;
    }
    line.clear();
    if (format_ == CURFEW_FORMAT_JSON) {
      write_open_json(entry.event, pid, line);
      line << "}";
    } else {
      write_logfmt(entry.event, pid, line);
    }
    output_.add({(line << "\n").view()});
  }
  return output_.flush();
}

void Log::own_up(uint64_t lost_in_all) {
  if (lost_in_all == lost_and_told_) {
    return;
  }
  const auto count = static_cast<int64_t>(lost_in_all - lost_and_told_);
  Entry entry{to_record({.kind = CURFEW_EVENT_LOST, .value = count}, CURFEW_PHASE_INSTANT)};
  entry.event.time = time::read_clock(CLOCK_REALTIME);
  if (spans_) {
    place_in_trace(entry);
  }
  if (write({&entry, 1}).lines == 0) {
    lost_and_told_ = lost_in_all;
  }
}

void Log::after_fork() {
  output_.discard();
  lost_and_told_ = 0;
}

} // namespace curfew::telemetry
