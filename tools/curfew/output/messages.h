// The command's own lines on standard error. A reader that has stalled never holds up a kill:
// what doesn't fit is kept for later.
#pragma once

#include "text.h"

namespace curfew::command {

// What each message starts with.
void set_program_name(const char *name);
const char *program_name();

// One line, after the program's name. Pass other people's text through Quoted.
[[gnu::format(printf, 1, 2)]] void say(const char *format, ...);
void say_verbatim(std::string_view text);

// Writes what was kept back, for as long as the reader makes progress. Call it before exit.
void flush_messages();

// Returns `status` once standard output is written, or else kExitFailure with a message.
int finish_output(int status);

} // namespace curfew::command
