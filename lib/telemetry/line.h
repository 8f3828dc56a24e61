// A line of output, built without allocating. It stands alone, and the tracer uses it too.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

namespace curfew::telemetry {

// The length of the UTF-8 character that a non-empty `text` starts with, or 0 if it is malformed.
size_t decode_utf8(std::string_view text, char32_t &character);

// Whether a character can break a line, drive a terminal, or reorder the text around it.
bool is_control(char32_t character);

class Line {
public:
  // Holds any event in any format with every byte of its strings escaped. More is cut off.
  static constexpr size_t kCapacity = 4096;

  Line &operator<<(std::string_view text) {
    if (!text.empty() && text.size() <= kCapacity - size_) {
      std::memcpy(text_.data() + size_, text.data(), text.size());
      size_ += text.size();
    }
    return *this;
  }
  Line &operator<<(int64_t number);

  // As a JSON string. Controls are escaped, and each byte that isn't UTF-8 becomes U+FFFD.
  void quote(std::string_view text);
  // As it is if that is plain ASCII with no space, quote or equals sign, and otherwise quoted.
  void word(std::string_view text);
  void hex(std::span<const uint8_t> bytes);

  std::string_view view() const { return {text_.data(), size_}; }
  void clear() { size_ = 0; }

private:
  std::array<char, kCapacity> text_;
  size_t size_ = 0;
};

} // namespace curfew::telemetry
