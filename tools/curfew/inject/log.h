// The launcher's lines about a program, which go where the shim's do.
#pragma once

#include "preload/inject/sinks.h"
#include "preload/rules/waits.h"

namespace curfew::inject {

// A message that starts with a program's name and process id.
class LogLine : public text::Text<1024> {
public:
  LogLine(std::string_view program, pid_t pid);
  void send(const rules::Settings &settings) const;
};

// Loads libcurfew if CURFEW_LOG asks for it. Call it after the last fork, and before any chdir.
void open_sinks();
// Tells the sinks of an expiry in process `pid`, and waits briefly until they have written it.
void send_event(const preload::Expiry &expiry, pid_t pid);
// For before the streams are given up, or _exit.
void drain_sinks();

void print_table(const rules::Waits &waits, const rules::Settings &settings);

} // namespace curfew::inject
