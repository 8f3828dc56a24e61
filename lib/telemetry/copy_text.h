// Keeping a copy of text that the user has given. Header-only, and async-signal-safe.
#pragma once

#include <algorithm>
#include <cstring>

namespace curfew::telemetry {

// Copies the text and a NUL, reading at most N bytes. Null is the empty text. One that is too long
// is cut between UTF-8 characters.
template <size_t N> void copy_text(char (&field)[N], const char *text) {
  constexpr size_t kLongestCharacter = 4;
  static_assert(N >= kLongestCharacter);
  size_t length = text == nullptr ? 0 : strnlen(text, N);
  if (length == N) {
    do {
      --length;
    } while (length > N - kLongestCharacter && (text[length] & 0xC0) == 0x80);
  }
  std::copy_n(text, length, field);
  field[length] = '\0';
}

} // namespace curfew::telemetry
