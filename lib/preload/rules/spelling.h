// Settings as text: the words of CURFEW_INJECT, and the rules file that `--check` prints.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::rules {

inline constexpr const char *kVariable = "CURFEW_INJECT";

// Reads KEY=VALUE words. In a value, %XX stands for a byte. On false, `problem` has the message.
bool parse_words(std::string_view words, Settings &settings, text::Writer &problem);

void print_words(const Settings &settings, text::Writer &out);
void print_file(const Settings &settings, text::Writer &out);

} // namespace curfew::rules
