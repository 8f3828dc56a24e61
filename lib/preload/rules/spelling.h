// Settings as text: the words of CURFEW_INJECT, and the rules file that `--check` prints.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::rules {

inline constexpr const char *kVariable = "CURFEW_INJECT";

// Settings::set for a value in which %XX stands for a byte, as it does in both forms.
bool set_escaped(std::string_view key, std::string_view escaped, Settings &settings,
                 text::Writer &problem);

// Reads KEY=VALUE words. On false, `problem` has the message.
bool parse_words(std::string_view words, Settings &settings, text::Writer &problem);

// A limit's value. `quota` is for kRate alone.
void print_limit(Limit limit, time::Duration length, int64_t quota, text::Writer &out);
// For the log, as in "read limit 5s, waited 5.005s".
void print_overrun(Limit limit, time::Duration length, int64_t quota, time::Duration waited,
                   text::Writer &out);

void print_words(const Settings &settings, text::Writer &out);
void print_file(const Settings &settings, text::Writer &out);

} // namespace curfew::rules
