// What one check has found.
#pragma once

namespace curfew::command {

struct Finding {
  const char *state = "ok";
  const char *detail = "";
  int error = 0; // negative
  const char *instead = nullptr;
  const char *change = nullptr;
  bool fatal = false;
};

} // namespace curfew::command
