#include "process/environment.h"

#include "time/clock.h"
#include "time/duration_text.h"

#include <cerrno>
#include <charconv>
#include <cinttypes>
#include <cstdio>
#include <optional>

namespace curfew::process {
namespace {

constexpr std::string_view kPrefix = "CURFEW_DEADLINE=";
constexpr const char *kNoEntries[] = {nullptr};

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
    : entries_(base != nullptr ? base : kNoEntries) {
  if (deadline == time::kNever) {
    return;
  }
  size_t count = 0;
  while (entries_[count] != nullptr) {
    ++count;
  }
  const std::span originals(entries_, count);
  copy_.reset(static_cast<const char **>(std::calloc(count + 2, sizeof(char *))));
  entries_ = copy_.get();
  if (!copy_) {
    return;
  }
  const char **next = copy_.get();
  for (const char *entry : originals) {
    if (!std::string_view(entry).starts_with(kPrefix)) {
      *next++ = entry;
    } else if (auto outer = parse(entry + kPrefix.size())) {
      deadline = std::min(deadline, *outer);
    }
  }
  const int64_t left = time::units_rounded_up(time::remaining(deadline), time::kMillisecond);
  std::snprintf(variable_, sizeof variable_, "CURFEW_DEADLINE=ms=%" PRId64 ";mono=%" PRId64, left,
                std::max<int64_t>(deadline.ns, 0));
  *next = variable_;
}

} // namespace curfew::process
