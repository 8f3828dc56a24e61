#include "process/environment.h"

#include "time/clock.h"
#include "time/duration_text.h"

#include <cerrno>
#include <charconv>
#include <optional>

namespace curfew::process {
namespace {

constexpr std::string_view kPrefix = "CURFEW_DEADLINE=";
constexpr const char *kNoEntries[] = {nullptr};

constexpr size_t kLongestNumber = 20;

std::span<const char *const> span_of(const char *const *entries) {
  size_t count = 0;
  while (entries[count] != nullptr) {
    ++count;
  }
  return {entries, count};
}

char *append(char *end, std::string_view text) { return std::copy(text.begin(), text.end(), end); }

std::string_view take_until(std::string_view &text, char separator) {
  const std::string_view piece(text.data(), std::min(text.find(separator), text.size()));
  text.remove_prefix(std::min(piece.size() + 1, text.size()));
  return piece;
}

std::optional<int64_t> parse_integer(std::string_view text) {
  int64_t value = INT64_MAX;
  const char *end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  return text == "inf" || (error == std::errc() && stop == end) ? std::optional(value)
                                                                : std::nullopt;
}

// A plain duration is taken as well, for people who set the variable themselves.
kernel::Result<time::Deadline> parse(std::string_view text) {
  if (text.empty()) {
    return time::kNever;
  }
  if (const time::ParsedDuration plain = time::parse_duration(text); plain.problem == nullptr) {
    return time::after(plain.value);
  }
  std::optional<time::Deadline> earliest;
  while (!text.empty()) {
    std::string_view value = take_until(text, ';');
    const std::string_view key = take_until(value, '=');
    if (key != "ms" && key != "mono") {
      continue;
    }
    const std::optional<int64_t> number = parse_integer(value);
    if (!number) {
      return kernel::Error{-EINVAL};
    }
    // On the writer's clock `mono` is the earlier. On one that is behind it, `ms` still bounds it.
    const time::Deadline deadline =
        key == "ms" ? time::after(time::saturating_multiply(*number, time::kMillisecond))
                    : time::Deadline{*number};
    earliest = std::min(earliest.value_or(time::kNever), deadline);
  }
  return earliest ? kernel::Result(*earliest) : kernel::Error{-EINVAL};
}

} // namespace

kernel::Result<time::Deadline> inherited_deadline() {
  const char *text = secure_getenv("CURFEW_DEADLINE");
  return parse(text != nullptr ? text : "");
}

Environment::Environment(const char *const *base, time::Deadline deadline)
    : entries_(base != nullptr ? base : kNoEntries),
      copy_(deadline != time::kNever ? span_of(entries_).size() + 2 : 0) {
  if (deadline == time::kNever) {
    return;
  }
  const std::span originals = span_of(entries_);
  const char **next = copy_.span().data();
  entries_ = copy_ ? next : nullptr;
  if (!copy_) {
    return;
  }
  for (const char *entry : originals) {
    if (!std::string_view(entry).starts_with(kPrefix)) {
      *next++ = entry;
    } else if (auto outer = parse(entry + kPrefix.size())) {
      deadline = std::min(deadline, *outer);
    }
  }
  const int64_t left = time::units_rounded_up(time::remaining(deadline), time::kMillisecond);
  // The child is on the real clock, whichever is in force here.
  const time::Deadline real =
      time::is_frozen() ? time::real_now() + time::remaining(deadline) : deadline;
  char *end = append(append(variable_, kPrefix), "ms=");
  end = append(std::to_chars(end, end + kLongestNumber, left).ptr, ";mono=");
  std::to_chars(end, end + kLongestNumber, std::max<int64_t>(real.ns, 0));
  *next = variable_;
}

} // namespace curfew::process
