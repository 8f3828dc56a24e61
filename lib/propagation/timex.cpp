#include "propagation/timex.h"

#include "propagation/timex_number.h"
#include "time/clock.h"
#include "time/instant_text.h"

#include <cstring>

namespace curfew::propagation {
namespace {

constexpr const char *kRepeated = "a key appears twice";
constexpr const char *kJoined = "it has a comma, as repeated headers do once joined: send one";
constexpr const char *kBoth = "it has both ms and wall: send one";
constexpr const char *kNeither = "it has neither ms nor wall: send ms=250";
constexpr const char *kBadMs = "ms is neither a decimal number nor inf";
constexpr const char *kHugeMs = "ms is over 365 days: send ms=inf for no limit";
constexpr const char *kBadWall = "wall isn't a time like 2024-02-29T12:00:00.000Z";
constexpr const char *kNegativeDepth = "depth is negative";

constexpr size_t kLongestTime = 40;
constexpr Duration kLongestBudget = 365 * time::kDay;

[[gnu::always_inline]] inline bool take_prefix(std::string_view &text, std::string_view prefix) {
  if (text.size() < prefix.size() || std::memcmp(text.data(), prefix.data(), prefix.size()) != 0) {
    return false;
  }
  text.remove_prefix(prefix.size());
  return true;
}

// The value of each known key. One that is absent has a null data().
struct Pairs {
  std::string_view ms;
  std::string_view wall;
  std::string_view now;
  std::string_view origin;
  std::string_view depth;

  // If `text` starts with a known key and its "=", steps over them and returns the value's place.
  std::string_view *take_key(std::string_view &text) {
    const auto take = [&](std::string_view key) { return take_prefix(text, key); };
    return take("ms=")       ? &ms
           : take("depth=")  ? &depth
           : take("origin=") ? &origin
           : take("wall=")   ? &wall
           : take("now=")    ? &now
                             : nullptr;
  }
};

bool present(std::string_view value) { return value.data() != nullptr; }

std::string_view take_piece(std::string_view &text) {
  const size_t length = std::min(text.find(';'), text.size());
  const std::string_view piece(text.data(), length);
  text.remove_prefix(std::min(length + 1, text.size()));
  return trimmed(piece);
}

[[gnu::noinline]] bool key_recurs(std::string_view piece, std::string_view rest) {
  const size_t equals = piece.find('=');
  if (equals == 0 || equals == std::string_view::npos) {
    return false;
  }
  while (!rest.empty()) {
    if (take_piece(rest).starts_with(std::string_view(piece.data(), equals + 1))) {
      return true;
    }
  }
  return false;
}

// Returns false if a key is repeated, whether or not it is known.
bool split(std::string_view text, Pairs &pairs) {
  while (!text.empty()) {
    std::string_view piece = take_piece(text);
    std::string_view *place = pairs.take_key(piece);
    if (place != nullptr ? present(*place) : key_recurs(piece, text)) {
      return false;
    }
    if (place != nullptr) {
      *place = piece;
    }
  }
  return true;
}

// Nanoseconds since 1970, saturated.
std::optional<int64_t> read_wall_time(std::string_view text) {
  if (text.size() > kLongestTime) {
    return std::nullopt;
  }
  const auto [civil, problem] = time::parse_instant(text);
  if (problem != nullptr || !civil.has_date || !civil.has_seconds || civil.spaced) {
    return std::nullopt;
  }
  const timespec wall = time::to_wall(civil);
  return time::saturating_add(time::saturating_multiply(wall.tv_sec, time::kSecond), wall.tv_nsec);
}

void set_wall(int64_t wall, std::optional<int64_t> theirs, Reading &reading) {
  // The wall clock is read first, so that the gap between the readings can only make it late.
  const int64_t ours = time::wall_now();
  reading.deadline =
      wall == INT64_MAX ? time::kNever : time::after(time::saturating_add(wall, -ours));
  reading.skew = theirs ? time::saturating_add(ours, -std::max(*theirs, -INT64_MAX)) : 0;
}

const char *read_wall(const Pairs &pairs, Reading &reading) {
  const std::optional<int64_t> wall = read_wall_time(pairs.wall);
  if (!wall) {
    return kBadWall;
  }
  set_wall(*wall, read_wall_time(pairs.now), reading);
  return nullptr;
}

const char *read_ms(std::string_view text, Reading &reading) {
  if (text == "inf") {
    reading.deadline = time::kNever;
    return nullptr;
  }
  const std::optional<Duration> budget = read_milliseconds(text);
  if (!budget) {
    return kBadMs;
  }
  if (*budget > kLongestBudget) {
    return kHugeMs;
  }
  reading.deadline = time::after(std::max<Duration>(*budget, 0));
  return nullptr;
}

void write_trail(Trail trail, ValueText &out) {
  if (!trail.origin.empty()) {
    out << ";origin=" << trail.origin;
  }
  out << ";depth=" << std::min(trail.depth, CURFEW_HOPS_MAX - 1) + 1;
}

constexpr auto kInOrigins = [] {
  std::array<bool, 256> allowed{};
  for (const char c :
       std::string_view("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-")) {
    allowed[static_cast<unsigned char>(c)] = true;
  }
  return allowed;
}();

constexpr auto is_in_origins = [](unsigned char c) { return kInOrigins[c]; };

[[gnu::noinline]] const char *read_any_form(std::string_view value, Reading &reading) {
  if (value.size() > kLongestValue) {
    return kTooLong;
  }
  Pairs pairs;
  if (!split(value, pairs)) {
    return kRepeated;
  }
  if (present(pairs.ms) == present(pairs.wall)) {
    return present(pairs.ms) ? kBoth : kNeither;
  }
  const int64_t depth = read_integer(pairs.depth).value_or(0);
  if (depth < 0) {
    return kNegativeDepth;
  }
  if (value.find(',') != std::string_view::npos && pairs.ms.find(',') == std::string_view::npos) {
    return kJoined; // in `ms` it may as well be a decimal comma
  }
  const char *problem = present(pairs.ms) ? read_ms(pairs.ms, reading) : read_wall(pairs, reading);
  if (problem == nullptr) {
    reading.depth = static_cast<int>(std::min<int64_t>(depth, CURFEW_HOPS_MAX));
    reading.origin = is_origin(pairs.origin) ? pairs.origin : std::string_view();
  }
  return problem;
}

[[gnu::always_inline]] inline bool take_count(std::string_view &text, size_t most_digits,
                                              int64_t &count) {
  size_t length = 0;
  for (; length < std::min(text.size(), most_digits) && is_digit(text[length]); ++length) {
    count = count * 10 + (text[length] - '0');
  }
  text.remove_prefix(length);
  return length != 0;
}

[[gnu::always_inline]] inline std::optional<int64_t> take_usual_time(std::string_view &text) {
  constexpr size_t kLength = std::string_view("2024-02-29T12:00:00.000Z").size();
  if (text.size() < kLength) {
    return std::nullopt;
  }
  text.remove_prefix(kLength);
  return read_wall_time({text.data() - kLength, kLength});
}

// One pass over a header as libcurfew and TIMEx write it. For any other it returns false, with the
// reading untouched.
bool read_usual_form(std::string_view text, Reading &reading) {
  int64_t ms = 0;
  std::optional<int64_t> wall;
  std::optional<int64_t> now;
  if (take_prefix(text, "wall=")) {
    wall = take_usual_time(text);
    now = take_prefix(text, ";now=") ? take_usual_time(text) : std::nullopt;
    if (!wall || !now) {
      return false;
    }
  } else if (!take_prefix(text, "ms=") || !take_count(text, 10, ms)) {
    return false;
  }
  std::string_view origin;
  if (take_prefix(text, ";origin=")) {
    const char *end = text.data() + std::min<size_t>(text.size(), CURFEW_ORIGIN_MAX);
    origin = {text.data(), std::find_if_not(text.data(), end, is_in_origins)};
    text.remove_prefix(origin.size());
  }
  int64_t depth = 0;
  if ((take_prefix(text, ";depth=") && !take_count(text, 2, depth)) || !text.empty()) {
    return false;
  }
  reading.origin = origin;
  reading.depth = static_cast<int>(std::min<int64_t>(depth, CURFEW_HOPS_MAX));
  if (wall) {
    set_wall(*wall, now, reading);
  } else {
    reading.deadline = time::after(ms * time::kMillisecond);
  }
  return true;
}

} // namespace

bool is_origin(std::string_view text) {
  return !text.empty() && text.size() <= CURFEW_ORIGIN_MAX &&
         std::ranges::all_of(text, is_in_origins);
}

const char *read_timex(std::string_view value, Reading &reading) {
  return read_usual_form(value, reading) ? nullptr : read_any_form(value, reading);
}

void write_timex(Duration left, Trail trail, ValueText &out) {
  if (left != time::kForever) {
    // A peer takes a negative or larger number for no deadline at all.
    const Duration budget = std::clamp<Duration>(left, 0, kLongestBudget);
    out << "ms=" << time::units_rounded_up(budget, time::kMillisecond);
  } else {
    out << "ms=inf";
  }
  if (left != time::kForever || !trail.origin.empty() || trail.depth != 0) {
    write_trail(trail, out);
  }
}

// An expired deadline takes the ms form, which a peer whose clock is behind can't read as live.
void write_timex_wall(Duration left, Trail trail, ValueText &out) {
  if (left <= 0 || left == time::kForever) {
    write_timex(left, trail, out);
    return;
  }
  const int64_t now = time::wall_now();
  const int64_t wall =
      time::saturating_add(time::saturating_add(now, left), time::kMillisecond - 1);
  out << "wall=" << time::InstantText(time::to_timespec(wall)).c_str();
  out << ";now=" << time::InstantText(time::to_timespec(now)).c_str();
  write_trail(trail, out);
}

} // namespace curfew::propagation
