// The grammar is in docs/library/durations.md. Nothing here depends on the locale or on floating
// point.
#include "time/ascii.h"
#include "time/duration_text.h"

namespace curfew::time {
namespace {

constexpr const char *kEmpty = "it is empty: use 250ms, 1.5s, 1h30m or inf";
constexpr const char *kTooLong = "it is longer than 256 bytes: use 250ms, 1.5s or 1h30m";
constexpr const char *kNegative = "it is negative: for no limit, use inf";
constexpr const char *kNoNumber = "expected a number: use 250ms, 1.5s, 1h30m or inf";
constexpr const char *kComma = "a comma could mark decimals or thousands: use 1.5s or 1500ms";
constexpr const char *kColon = "one colon could mean h:m or m:s: use 1h30m, 1m30s or 01:30:00";
constexpr const char *kBadClock = "with colons it must be hh:mm:ss, up to 59:59: use 01:30:00";
constexpr const char *kBadIso = "it isn't an ISO 8601 duration: use PT90S, PT1H30M or P1DT12H";
constexpr const char *kTwoPoints = "a number has two decimal points: use 1.5s or 1500ms";
constexpr const char *kUnknownUnit = "unknown unit: use ns, us, ms, s, m, h, d or w";
constexpr const char *kMissingUnit = "with several numbers, each needs a unit: use 1h30m";
constexpr const char *kOrder = "units must go from largest to smallest, once each: use 1h30m";
constexpr const char *kCalendar = "months and years have no fixed length: use days, as in 30d";
constexpr const char *kCapitalM = "M could mean minutes or months: use m or min, or days";

struct Unit {
  std::string_view names; // lower case, separated by spaces
  Duration length;        // 0 for those that vary
};

constexpr Unit kUnits[] = {
    {"ns nsec nsecs nanos nanosecond nanoseconds", 1},
    {"us \u00b5s \u03bcs usec usecs micros microsecond microseconds", kMicrosecond},
    {"ms msec msecs millis millisecond milliseconds", kMillisecond},
    {"s sec secs second seconds", kSecond},
    {"m min mins minute minutes", kMinute},
    {"h hr hrs hour hours", kHour},
    {"d day days", kDay},
    {"w wk wks week weeks", 7 * kDay},
    {"mo mon mos month months y yr yrs year years", 0},
};

constexpr std::string_view kEndless = "inf infinite infinity forever never";

// ASCII white space, the two no-break spaces that word processors put before a unit, and a
// byte-order mark.
constexpr std::string_view kSpaces[] = {" ",  "\t",     "\n",     "\r",    "\v",
                                        "\f", "\u00a0", "\u202f", "\ufeff"};

using ascii::is_digit;
using ascii::to_lower;

bool is_one_of(std::string_view word, std::string_view names) {
  while (!names.empty()) {
    const size_t length = std::min(names.find(' '), names.size());
    if (std::equal(word.begin(), word.end(), names.begin(), names.begin() + length,
                   [](char given, char known) { return to_lower(given) == known; })) {
      return true;
    }
    names.remove_prefix(std::min(length + 1, names.size()));
  }
  return false;
}

// A decimal number, kept as its digits so that scaling it is exact.
struct Number {
  std::string_view whole{};
  std::string_view fraction{};
  int exponent = 0;

  // The digit `index` places from the left; zero outside the written ones.
  int64_t digit(ptrdiff_t index) const {
    if (index < 0 || index >= std::ssize(whole) + std::ssize(fraction)) {
      return 0;
    }
    const auto place = static_cast<size_t>(index);
    return (place < whole.size() ? whole[place] : fraction[place - whole.size()]) - '0';
  }

  // This many `unit`s, rounded up.
  Duration times(Duration unit) const {
    const ptrdiff_t point = std::ssize(whole) + exponent;
    int64_t units = 0;
    for (ptrdiff_t index = 0; index < point; ++index) {
      units = saturating_add(saturating_multiply(units, 10), digit(index));
    }
    Duration part = 0;
    for (ptrdiff_t index = std::ssize(whole) + std::ssize(fraction) - 1; index >= point; --index) {
      part = units_rounded_up(part + digit(index) * unit, 10);
    }
    return saturating_add(saturating_multiply(units, unit), part);
  }
};

class Scanner {
public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  bool done() const { return rest_.empty(); }
  char peek(size_t ahead = 0) const { return ahead < rest_.size() ? rest_[ahead] : '\0'; }

  bool accept(char expected) {
    const bool found = peek() == expected;
    rest_.remove_prefix(found ? 1 : 0);
    return found;
  }

  void skip_spaces() {
    while (const size_t length = space_length()) {
      rest_.remove_prefix(length);
    }
  }

  std::string_view word() {
    return take_while([&](char c) {
      const bool letter = to_lower(c) >= 'a' && to_lower(c) <= 'z';
      return letter || (static_cast<unsigned char>(c) >= 0x80 && space_length() == 0);
    });
  }

  std::string_view digits() { return take_while(is_digit); }

  Number number() {
    Number number;
    number.whole = digits();
    if (accept('.')) {
      number.fraction = digits();
    }
    const bool has_sign = peek(1) == '+' || peek(1) == '-';
    if (to_lower(peek()) == 'e' && is_digit(peek(has_sign ? 2 : 1))) {
      const int sign = peek(1) == '-' ? -1 : 1;
      rest_.remove_prefix(has_sign ? 2 : 1);
      // Past this, any number that fits the input saturates or rounds up to 1 ns.
      constexpr int kLargestExponent = 2 * CURFEW_DURATION_INPUT_MAX;
      for (const char c : digits()) {
        number.exponent = std::min(number.exponent * 10 + (c - '0'), kLargestExponent);
      }
      number.exponent *= sign;
    }
    return number;
  }

private:
  size_t space_length() const {
    for (const std::string_view space : kSpaces) {
      if (rest_.size() >= space.size() && std::equal(space.begin(), space.end(), rest_.begin())) {
        return space.size();
      }
    }
    return 0;
  }

  template <class Predicate> std::string_view take_while(Predicate matches) {
    const char *first = rest_.data();
    while (!done() && matches(peek())) {
      rest_.remove_prefix(1);
    }
    return {first, static_cast<size_t>(rest_.data() - first)};
  }

  std::string_view rest_;
};

const char *punctuation_problem(char next) {
  switch (next) {
  case ',':
    return kComma;
  case ':':
    return kColon;
  case '.':
    return kTwoPoints;
  default:
    return nullptr;
  }
}

// The length of the unit after a number. `previous` is the one before it, or kForever.
ParsedDuration read_unit(Scanner &scanner, Duration previous) {
  const bool first = previous == kForever;
  scanner.skip_spaces();
  const std::string_view word = scanner.word();
  scanner.skip_spaces();
  if (word.empty()) {
    if (first && scanner.done()) {
      return {.value = kSecond};
    }
    return {.problem = scanner.done() || is_digit(scanner.peek()) ? kMissingUnit : kUnknownUnit};
  }
  // Months can't follow a smaller unit, so 1H30M is clear.
  if (word == "M" && first) {
    return {.problem = kCapitalM};
  }
  for (const Unit &unit : kUnits) {
    if (!is_one_of(word, unit.names)) {
      continue;
    }
    if (unit.length == 0) {
      return {.problem = kCalendar};
    }
    return {.value = unit.length, .problem = unit.length < previous ? nullptr : kOrder};
  }
  return {.problem = kUnknownUnit};
}

bool is_endless(Scanner scanner) {
  const std::string_view word = scanner.word();
  scanner.skip_spaces();
  return scanner.done() && is_one_of(word, kEndless);
}

ParsedDuration at_end(Scanner &scanner, Duration total, const char *otherwise) {
  scanner.skip_spaces();
  return scanner.done() ? ParsedDuration{.value = total} : ParsedDuration{.problem = otherwise};
}

// [D-]H:MM:SS[.fraction]
ParsedDuration read_clock_form(Scanner scanner) {
  Number hours{.whole = scanner.digits()};
  Duration total = 0;
  if (!hours.whole.empty() && scanner.accept('-')) {
    total = hours.times(kDay);
    hours.whole = scanner.digits();
  }
  const Number minutes{.whole = scanner.accept(':') ? scanner.digits() : ""};
  Number seconds{.whole = scanner.accept(':') ? scanner.digits() : ""};
  seconds.fraction = scanner.accept('.') ? scanner.digits() : "";
  const auto is_sixtieths = [](const Number &part) {
    return part.whole.size() == 2 && part.digit(0) < 6;
  };
  if (hours.whole.empty() || !is_sixtieths(minutes) || !is_sixtieths(seconds)) {
    return {.problem = kBadClock};
  }
  total = saturating_add(total, hours.times(kHour));
  return at_end(scanner, saturating_add(total, minutes.times(kMinute) + seconds.times(kSecond)),
                kBadClock);
}

// What follows the P of ISO 8601. Years and months may be there if they are zero.
ParsedDuration read_iso_form(Scanner scanner) {
  constexpr struct {
    bool after_t;
    char letter;
    Duration length;
  } kParts[] = {{false, 'y', 0},     {false, 'm', 0},    {false, 'w', 7 * kDay},
                {false, 'd', kDay},  {true, 'h', kHour}, {true, 'm', kMinute},
                {true, 's', kSecond}};
  Duration total = 0;
  bool after_t = false;
  const auto *next = std::begin(kParts);
  do {
    after_t = after_t || scanner.accept('T') || scanner.accept('t');
    Number number{.whole = scanner.digits()};
    number.fraction = scanner.accept('.') || scanner.accept(',') ? scanner.digits() : "";
    next = std::find_if(next, std::end(kParts), [&](const auto &part) {
      return part.after_t == after_t && part.letter == to_lower(scanner.peek());
    });
    if (number.whole.empty() || next == std::end(kParts)) {
      return {.problem = kBadIso};
    }
    if (next->length == 0 && number.times(1) != 0) {
      return {.problem = kCalendar};
    }
    scanner.accept(scanner.peek());
    total = saturating_add(total, number.times(next++->length));
  } while (is_digit(scanner.peek()) || (!after_t && to_lower(scanner.peek()) == 't'));
  return at_end(scanner, total, kBadIso);
}

} // namespace

ParsedDuration parse_duration(std::string_view text) {
  if (text.size() > CURFEW_DURATION_INPUT_MAX) {
    return {.problem = kTooLong};
  }
  Scanner scanner(text);
  scanner.skip_spaces();
  if (scanner.done()) {
    return {.problem = kEmpty};
  }
  if (scanner.accept('-')) {
    return {.problem = kNegative};
  }
  scanner.accept('+');
  if (is_endless(scanner)) {
    return {.value = kForever};
  }
  const bool iso_follows = is_digit(scanner.peek(1)) || to_lower(scanner.peek(1)) == 't';
  if (iso_follows && (scanner.accept('P') || scanner.accept('p'))) {
    return read_iso_form(scanner);
  }
  if (std::count(text.begin(), text.end(), ':') > 1) {
    return read_clock_form(scanner);
  }
  Duration total = 0;
  Duration previous_unit = kForever;
  do {
    const Number number = scanner.number();
    if (const char *problem = punctuation_problem(scanner.peek())) {
      return {.problem = problem};
    }
    if (number.whole.empty() && number.fraction.empty()) {
      return {.problem = kNoNumber};
    }
    const ParsedDuration unit = read_unit(scanner, previous_unit);
    if (unit.problem != nullptr) {
      return {.problem = unit.problem};
    }
    total = saturating_add(total, number.times(unit.value));
    previous_unit = unit.value;
  } while (!scanner.done());
  return {.value = total};
}

} // namespace curfew::time
