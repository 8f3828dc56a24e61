#include "time/duration_text.h"

namespace curfew::time {

DurationText::DurationText(Duration duration) {
  if (duration == kForever) {
    append("inf");
    return;
  }
  auto left = static_cast<uint64_t>(duration);
  if (duration < 0) {
    append("-");
    left = 0 - left;
  }
  if (left == 0) {
    append("0s");
  } else if (left < kMicrosecond) {
    append_amount(left, 1, "ns");
  } else if (left < kMillisecond) {
    append_amount(left, kMicrosecond, "us");
  } else if (left < kSecond) {
    append_amount(left, kMillisecond, "ms");
  } else {
    append_amount(left - left % kDay, kDay, "d");
    append_amount(left % kDay - left % kHour, kHour, "h");
    append_amount(left % kHour - left % kMinute, kMinute, "m");
    append_amount(left % kMinute, kSecond, "s");
  }
}

void DurationText::append(std::string_view text) {
  for (const char character : text) {
    text_[size_++] = character;
  }
}

void DurationText::append_number(uint64_t number) {
  const size_t first = size_;
  do {
    text_[size_++] = static_cast<char>('0' + number % 10);
    number /= 10;
  } while (number != 0);
  std::reverse(text_.data() + first, text_.data() + size_);
}

// Writes nothing for a zero amount. `unit` is a power of ten wherever there is a fraction.
void DurationText::append_amount(uint64_t amount, uint64_t unit, std::string_view suffix) {
  if (amount == 0) {
    return;
  }
  append_number(amount / unit);
  amount %= unit;
  if (amount != 0) {
    append(".");
  }
  while (amount != 0) {
    unit /= 10;
    append_number(amount / unit);
    amount %= unit;
  }
  append(suffix);
}

} // namespace curfew::time
