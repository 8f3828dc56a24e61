#include "escape.h"

#include <algorithm>
#include <clocale>
#include <cstring>
#include <langinfo.h>

namespace curfew::command {
namespace {

constexpr char32_t kInvalid = 0xffffffff;

struct Character {
  char32_t code;
  std::string_view bytes;
};

// Removes the first UTF-8 character from `text`, or one byte if none starts there.
Character take_character(std::string_view &text) {
  constexpr char32_t kSmallest[] = {0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<unsigned char>(text[0]);
  size_t length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  bool valid = (lead < 0x80 || (lead >= 0xc0 && lead < 0xf8)) && length <= text.size();
  char32_t code = length == 1 ? lead : lead & (0x7fU >> length);
  for (size_t index = 1; valid && index < length; ++index) {
    const auto next = static_cast<unsigned char>(text[index]);
    valid = (next & 0xc0) == 0x80;
    code = code << 6 | (next & 0x3fU);
  }
  if (!valid || code < kSmallest[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000)) {
    code = kInvalid;
    length = 1;
  }
  const Character character{code, {text.data(), length}};
  text.remove_prefix(length);
  return character;
}

// Controls, line separators, and the marks that reorder what a terminal shows.
bool is_unsafe(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x61c || code == 0x200e ||
         code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069) || code == kInvalid;
}

bool needs_escapes(std::string_view text) {
  while (!text.empty()) {
    const char32_t code = take_character(text).code;
    if (is_unsafe(code) || code == '\'') {
      return true;
    }
  }
  return false;
}

void put(FILE *out, std::string_view text) { std::fwrite(text.data(), 1, text.size(), out); }

void put_c_escape(FILE *out, char byte) {
  if (byte >= '\a' && byte <= '\r') {
    std::fprintf(out, "\\%c", "abtnvfr"[byte - '\a']);
  } else {
    std::fprintf(out, "\\%03o", static_cast<unsigned char>(byte));
  }
}

void put_escaped(FILE *out, std::string_view text, char32_t closing_mark, bool ascii_only) {
  while (!text.empty()) {
    const auto [code, bytes] = take_character(text);
    if (is_unsafe(code) || (ascii_only && code >= 0x80)) {
      std::for_each(bytes.begin(), bytes.end(), [&](char byte) { put_c_escape(out, byte); });
    } else {
      put(out, code == closing_mark || code == '\\' ? "\\" : "");
      put(out, bytes);
    }
  }
}

bool is_bare(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
         (c != '\0' && std::strchr("%+,-./:=@_", c) != nullptr);
}

} // namespace

void put_word(FILE *out, std::string_view text) {
  if (!text.empty() && std::all_of(text.begin(), text.end(), is_bare)) {
    put(out, text);
    return;
  }
  if (needs_escapes(text)) {
    put(out, "$'");
    put_escaped(out, text, '\'', false);
  } else {
    put(out, "'");
    put(out, text);
  }
  put(out, "'");
}

void put_json(FILE *out, std::string_view text) {
  put(out, "\"");
  while (!text.empty()) {
    const auto [code, bytes] = take_character(text);
    if (is_unsafe(code)) {
      std::fprintf(out, "\\u%04x", code == kInvalid ? 0xfffdU : static_cast<unsigned>(code));
    } else {
      put(out, code == '"' || code == '\\' ? "\\" : "");
      put(out, bytes);
    }
  }
  put(out, "\"");
}

void put_quoted(FILE *out, std::string_view text) {
  // Loading the locale would slow every start, so it waits until it is needed.
  std::setlocale(LC_CTYPE, "");
  const bool utf8 = std::strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
  put(out, utf8 ? "\u2018" : "'");
  put_escaped(out, text, utf8 ? U'\u2019' : U'\'', !utf8);
  put(out, utf8 ? "\u2019" : "'");
}

} // namespace curfew::command
