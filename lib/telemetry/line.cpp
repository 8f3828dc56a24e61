#include "telemetry/line.h"

#include <algorithm>
#include <bit>
#include <charconv>

namespace curfew::telemetry {
namespace {

constexpr char32_t kReplacement = 0xFFFD;

bool needs_no_escape(char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; }

void escape(char32_t character, Line &line) {
  constexpr std::string_view kSpecial = "\"\\\n\r\t";
  constexpr std::string_view kEscapes[] = {"\\\"", "\\\\", "\\n", "\\r", "\\t"};
  for (size_t i = 0; i < kSpecial.size(); ++i) {
    if (character == static_cast<char32_t>(kSpecial[i])) {
      line << kEscapes[i];
      return;
    }
  }
  const uint8_t halves[] = {static_cast<uint8_t>(character >> 8), static_cast<uint8_t>(character)};
  line << "\\u";
  line.hex(halves);
}

} // namespace

size_t decode_utf8(std::string_view text, char32_t &character) {
  constexpr char32_t kLeastOfLength[] = {0, 0, 0x80, 0x800, 0x10000};
  const auto first = static_cast<uint8_t>(text[0]);
  const auto length = static_cast<size_t>(std::countl_one(first));
  character = first & (0x7FU >> length);
  if (length == 0) {
    return 1;
  }
  if (length == 1 || length > 4 || length > text.size()) {
    return 0;
  }
  for (size_t i = 1; i < length; ++i) {
    if ((text[i] & 0xC0) != 0x80) {
      return 0;
    }
    character = character << 6 | static_cast<char32_t>(text[i] & 0x3F);
  }
  const bool surrogate = character >= 0xD800 && character <= 0xDFFF;
  return character < kLeastOfLength[length] || character > 0x10FFFF || surrogate ? 0 : length;
}

bool is_control(char32_t character) {
  return character < 0x20 || (character >= 0x7F && character <= 0x9F) || character == 0x61C ||
         character == 0x200E || character == 0x200F ||
         (character >= 0x2028 && character <= 0x202E) ||
         (character >= 0x2066 && character <= 0x2069);
}

Line &Line::operator<<(int64_t number) {
  const auto [end, error] = std::to_chars(text_.data() + size_, text_.data() + kCapacity, number);
  if (error == std::errc()) {
    size_ = static_cast<size_t>(end - text_.data());
  }
  return *this;
}

void Line::quote(std::string_view text) {
  *this << "\"";
  while (!text.empty()) {
    auto length =
        static_cast<size_t>(std::ranges::find_if_not(text, needs_no_escape) - text.begin());
    char32_t character = 0;
    const bool plain = length != 0;
    length = plain ? length : decode_utf8(text, character);
    if (plain || (length > 1 && !is_control(character))) {
      *this << std::string_view(text.data(), length);
    } else {
      escape(length == 0 ? kReplacement : character, *this);
    }
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  *this << "\"";
}

void Line::word(std::string_view text) {
  const auto is_plain = [](char c) { return needs_no_escape(c) && c != ' ' && c != '='; };
  if (!text.empty() && std::ranges::all_of(text, is_plain)) {
    *this << text;
  } else {
    quote(text);
  }
}

void Line::hex(std::span<const uint8_t> bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  for (const uint8_t byte : bytes) {
    const char pair[] = {kDigits[byte >> 4], kDigits[byte & 0xF]};
    *this << std::string_view(pair, sizeof pair);
  }
}

} // namespace curfew::telemetry
