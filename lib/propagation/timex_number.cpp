#include "propagation/timex_number.h"

namespace curfew::propagation {
namespace {

bool take(std::string_view &text, char wanted) {
  const bool found = text.starts_with(wanted);
  text.remove_prefix(found ? 1 : 0);
  return found;
}

int take_sign(std::string_view &text) {
  if (take(text, '-')) {
    return -1;
  }
  take(text, '+');
  return 1;
}

// As in Ruby, one underscore may stand between two digits. Returns whether there were any.
template <class Use> bool take_digits(std::string_view &text, Use use) {
  const size_t before = text.size();
  while (!text.empty() && is_digit(text[0])) {
    use(text[0] - '0');
    text.remove_prefix(text.size() > 2 && text[1] == '_' && is_digit(text[2]) ? 2 : 1);
  }
  return text.size() != before;
}

std::optional<int64_t> take_integer(std::string_view &text) {
  const int sign = take_sign(text);
  int64_t number = 0;
  const bool found = take_digits(text, [&](int digit) {
    number = time::saturating_add(time::saturating_multiply(number, 10), digit);
  });
  return found ? std::optional(sign * number) : std::nullopt;
}

// digits x 10^power, keeping the first 18 significant digits.
struct Decimal {
  int64_t digits = 0;
  int64_t power = 0;

  void append(int digit) {
    if (digits < 100'000'000'000'000'000) {
      digits = digits * 10 + digit;
    } else {
      ++power;
    }
  }

  int64_t truncated() const {
    int64_t number = digits;
    for (int64_t left = power; left > 0 && number != 0 && number != INT64_MAX; --left) {
      number = time::saturating_multiply(number, 10);
    }
    for (int64_t left = power; left < 0 && number != 0; ++left) {
      number /= 10;
    }
    return number;
  }
};

} // namespace

std::optional<Duration> read_milliseconds(std::string_view text) {
  constexpr int kPowerOfNanoseconds = 6;
  text = trimmed(text);
  const int sign = take_sign(text);
  Decimal number{.power = kPowerOfNanoseconds};
  bool found = take_digits(text, [&](int digit) { number.append(digit); });
  if (take(text, '.')) {
    found |= take_digits(text, [&](int digit) {
      number.append(digit);
      --number.power;
    });
  }
  if (take(text, 'e') || take(text, 'E')) {
    const std::optional<int64_t> exponent = take_integer(text);
    found &= exponent.has_value();
    number.power = time::saturating_add(number.power, exponent.value_or(0));
  }
  return found && text.empty() ? std::optional(sign * number.truncated()) : std::nullopt;
}

std::optional<int64_t> read_integer(std::string_view text) {
  text = trimmed(text);
  const std::optional<int64_t> number = take_integer(text);
  return text.empty() ? number : std::nullopt;
}

} // namespace curfew::propagation
