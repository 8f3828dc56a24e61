// Writing other people's text so that it stays text.
#pragma once

#include <cstdio>
#include <string_view>

namespace curfew::command {

// As one shell word: bare if that is safe, else in '...', or in $'...' if it needs escapes.
void put_word(FILE *out, std::string_view text);

// As a JSON string. Bytes that aren't UTF-8 become U+FFFD.
void put_json(FILE *out, std::string_view text);

// As a name in a message: in '...', with C escapes.
void put_quoted(FILE *out, std::string_view text);
// From now on in the locale's quotation marks instead, as GNU programs do.
void use_quotes_of_locale();

} // namespace curfew::command
