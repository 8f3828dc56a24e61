#include "propagation/counts.h"

#include "time/clock.h"

namespace curfew::propagation {
namespace {

constexpr const char *kGrpcCount = "expected 1 to 8 digits and a unit, as in 250m";
constexpr const char *kGrpcUnit = "the unit isn't one of H, M, S, m, u and n";
constexpr const char *kEnvoyCount = "expected whole milliseconds that fit 64 bits, as in 250";
constexpr const char *kConnectCount = "expected 1 to 10 digits of milliseconds, as in 250";

struct GrpcUnit {
  char letter;
  Duration length;
};

constexpr GrpcUnit kGrpcUnits[] = {{'n', 1},
                                   {'u', time::kMicrosecond},
                                   {'m', time::kMillisecond},
                                   {'S', time::kSecond},
                                   {'M', time::kMinute},
                                   {'H', time::kHour}};
constexpr size_t kGrpcDigits = 8;
constexpr int64_t kGrpcLargest = 99'999'999;
constexpr size_t kConnectDigits = 10;
constexpr int64_t kConnectLargest = 9'999'999'999;

bool read_count(std::string_view digits, uint64_t &count) {
  const char *end = digits.data() + digits.size();
  const auto [stop, error] = std::from_chars(digits.data(), end, count);
  return error == std::errc() && stop == end;
}

Deadline after_count(uint64_t count, Duration unit) {
  const auto capped = static_cast<int64_t>(std::min<uint64_t>(count, INT64_MAX));
  return time::after(time::saturating_multiply(capped, unit));
}

// At least 1, since 0 is "no limit" to Envoy and not allowed by the others.
int64_t count_to_send(Duration left, Duration unit) {
  return time::units_rounded_up(std::max<Duration>(left, 1), unit);
}

} // namespace

const char *read_grpc(std::string_view value, Reading &reading) {
  uint64_t count = 0;
  if (value.size() < 2 || value.size() > kGrpcDigits + 1 ||
      !read_count({value.data(), value.size() - 1}, count)) {
    return kGrpcCount;
  }
  const auto *unit = std::ranges::find(kGrpcUnits, value.back(), &GrpcUnit::letter);
  if (unit == std::end(kGrpcUnits)) {
    return kGrpcUnit;
  }
  reading.deadline = after_count(count, unit->length);
  return nullptr;
}

const char *read_envoy(std::string_view value, Reading &reading) {
  if (value.size() > kLongestValue) {
    return kTooLong;
  }
  uint64_t count = 0;
  if (!read_count(value, count)) {
    return kEnvoyCount;
  }
  reading.deadline = count == 0 ? time::kNever : after_count(count, time::kMillisecond);
  return nullptr;
}

// A sign isn't in the protocol, but connect-go takes one, and reads a negative count as expired.
const char *read_connect(std::string_view value, Reading &reading) {
  const bool negative = value.starts_with('-');
  if (negative || value.starts_with('+')) {
    value.remove_prefix(1);
  }
  uint64_t count = 0;
  if (value.size() > kConnectDigits || !read_count(value, count)) {
    return kConnectCount;
  }
  reading.deadline = after_count(negative ? 0 : count, time::kMillisecond);
  return nullptr;
}

// Rounds up in the finest unit that fits, then takes the coarsest that says the same. Any duration
// fits in hours.
void write_grpc(Duration left, ValueText &out) {
  if (left == time::kForever) {
    return;
  }
  const GrpcUnit *unit = kGrpcUnits;
  while (count_to_send(left, unit->length) > kGrpcLargest) {
    ++unit;
  }
  int64_t count = count_to_send(left, unit->length);
  for (; unit + 1 != std::end(kGrpcUnits); ++unit) {
    const int64_t step = unit[1].length / unit->length;
    if (count % step != 0) {
      break;
    }
    count /= step;
  }
  out << count << std::string_view(&unit->letter, 1);
}

void write_envoy(Duration left, ValueText &out) {
  if (left != time::kForever) {
    out << count_to_send(left, time::kMillisecond);
  }
}

void write_connect(Duration left, ValueText &out) {
  if (left != time::kForever) {
    out << std::min(count_to_send(left, time::kMillisecond), kConnectLargest);
  }
}

} // namespace curfew::propagation
