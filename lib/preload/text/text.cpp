#include "preload/text/text.h"

#include "telemetry/line.h"

#include <algorithm>

namespace curfew::text {

size_t printable_length(std::string_view text) {
  char32_t character = 0;
  const size_t length = telemetry::decode_utf8(text, character);
  return telemetry::is_control(character) ? 0 : length;
}

Writer &Writer::operator<<(std::string_view text) {
  const size_t count = std::min(text.size(), buffer_.size() - 1 - size_);
  std::copy_n(text.data(), count, buffer_.data() + size_);
  size_ += count;
  buffer_[size_] = '\0';
  cut_short_ |= count < text.size();
  return *this;
}

Writer &Writer::operator<<(Shown shown) {
  for (std::string_view rest = shown.text; !rest.empty();) {
    const size_t length = printable_length(rest);
    if (length == 0) {
      (*this << "\\x").put_hex(static_cast<unsigned char>(rest.front()));
    } else {
      *this << std::string_view(rest.data(), length);
    }
    rest.remove_prefix(std::max<size_t>(length, 1));
  }
  return *this;
}

Writer &Writer::operator<<(uint64_t number) {
  char digits[20];
  char *first = std::end(digits);
  do {
    *--first = static_cast<char>('0' + number % 10);
    number /= 10;
  } while (number != 0);
  return *this << std::string_view(first, std::end(digits));
}

Writer &Writer::put_hex(unsigned char byte) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  return put(kDigits[byte / 16U]).put(kDigits[byte % 16U]);
}

Writer &Writer::pad_to(size_t size) {
  while (size_ < size && !cut_short_) {
    put(' ');
  }
  return *this;
}

void Writer::clear() {
  size_ = 0;
  cut_short_ = false;
  buffer_[0] = '\0';
}

} // namespace curfew::text
