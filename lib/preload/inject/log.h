// The shim's messages. It keeps no fd open for them, and all of it is async-signal-safe.
#pragma once

#include "preload/inject/config.h"
#include "preload/inject/sinks.h"

namespace curfew::preload {

// Takes what fd 2 is now as standard error: at the start, and when the host redirects it.
void note_standard_error();

// Writes a line to the log file or to standard error. It gives up rather than wait for long.
void write_log(std::string_view line);

// A message that starts with the program's name and process id.
class LogLine : public text::Text<1024> {
public:
  LogLine();
  void send() const { write_log(view()); }
};

// Says that a limit is lost because of `error`, which is negative, where no call can return it.
// After the first few it says nothing.
void warn(std::string_view consequence, int error);

// Fires the probe and, unless told to be quiet, logs one line.
void report(const Expiry &expiry);

} // namespace curfew::preload
