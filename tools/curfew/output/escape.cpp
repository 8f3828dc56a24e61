#include "escape.h"

#include "telemetry/line.h"

#include <algorithm>
#include <clocale>
#include <cstring>
#include <langinfo.h>

namespace curfew::command {
namespace {

constexpr char32_t kInvalid = 0xffffffff;

bool quotes_of_locale = false;

struct Character {
  char32_t code;
  std::string_view bytes;
};

// Removes the first UTF-8 character from `text`, or one byte if none starts there.
Character take_character(std::string_view &text) {
  char32_t code = 0;
  const size_t length = telemetry::decode_utf8(text, code);
  const Character character{length != 0 ? code : kInvalid,
                            {text.data(), std::max<size_t>(length, 1)}};
  text.remove_prefix(character.bytes.size());
  return character;
}

bool is_unsafe(char32_t code) { return code == kInvalid || telemetry::is_control(code); }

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

void use_quotes_of_locale() { quotes_of_locale = true; }

void put_quoted(FILE *out, std::string_view text) {
  // Loading the locale would slow every start, so it waits until it is needed.
  std::setlocale(LC_CTYPE, "");
  const bool utf8 = std::strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
  const bool curly = utf8 && quotes_of_locale;
  put(out, curly ? "\u2018" : "'");
  put_escaped(out, text, curly ? U'\u2019' : U'\'', !utf8);
  put(out, curly ? "\u2019" : "'");
}

} // namespace curfew::command
