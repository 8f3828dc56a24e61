// Keeping a copy of a name that the user has given.
#pragma once

#include <algorithm>
#include <cstring>
#include <curfew/token.h>

namespace curfew::core {

// Null is the empty name. One that is too long is cut between UTF-8 characters.
inline void copy_name(char (&name)[CURFEW_NAME_MAX], const char *text) {
  size_t length = text == nullptr ? 0 : strnlen(text, sizeof name);
  if (length == sizeof name) {
    constexpr size_t kLongestCharacter = 4;
    do {
      --length;
    } while (length > sizeof name - kLongestCharacter && (text[length] & 0xC0) == 0x80);
  }
  std::copy_n(text, length, name);
  name[length] = '\0';
}

} // namespace curfew::core
