// The launcher's lines about a program, which go where the shim's do.
#pragma once

#include "preload/rules/waits.h"

namespace curfew::inject {

// A message that starts with a program's name and process id.
class LogLine : public text::Text<1024> {
public:
  LogLine(std::string_view program, pid_t pid);
  void send(const rules::Settings &settings) const;
};

void print_table(const rules::Waits &waits, const rules::Settings &settings);

} // namespace curfew::inject
