#include "process/environment.h"

#include "process/keeper/protocol.h"
#include "process/procfs.h"
#include "telemetry/environment.h"
#include "time/clock.h"
#include "time/duration_text.h"

#include <cerrno>
#include <charconv>
#include <fcntl.h>
#include <optional>
#include <sys/stat.h>

namespace curfew::process {
namespace {

constexpr std::string_view kPrefix = "CURFEW_DEADLINE=";
constexpr std::string_view kRunPrefix = "CURFEW_DEADLINE_RUN=";
constexpr std::string_view kTracePrefix = "TRACEPARENT=";
constexpr const char *kNoEntries[] = {nullptr};

constexpr size_t kLongestNumber = 20;

char *append(char *end, std::string_view text) { return std::copy(text.begin(), text.end(), end); }

char *append(char *end, int64_t number, std::string_view then) {
  return append(std::to_chars(end, end + kLongestNumber, number).ptr, then);
}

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

// 0 if /proc doesn't tell.
int64_t namespace_at(const char *path) {
  struct stat status {};
  kernel::sys(SYS_newfstatat, AT_FDCWD, path, &status, 0);
  return static_cast<int64_t>(status.st_ino);
}

// What CURFEW_DEADLINE_RUN says.
struct Owner {
  int64_t mono;
  int64_t lag;
  int64_t pid_namespace;
  int64_t keeper;
  int64_t signed_at; // in ticks since boot

  // From another pid namespace there is no telling, and so the deadline stands.
  bool has_ended() const {
    if (keeper <= 0 || keeper > INT32_MAX || pid_namespace == 0 ||
        pid_namespace != namespace_at("/proc/self/ns/pid")) {
      return false;
    }
    const std::optional<Stat> stat = stat_of(static_cast<pid_t>(keeper));
    return stat ? !stat->alive() || stat->start_time > static_cast<uint64_t>(signed_at)
                : kernel::sys(SYS_kill, keeper, 0) == -ESRCH;
  }
};

std::optional<Owner> parse_owner(std::string_view text) {
  Owner owner{};
  for (int64_t *field :
       {&owner.mono, &owner.lag, &owner.pid_namespace, &owner.keeper, &owner.signed_at}) {
    const std::optional<int64_t> number = parse_integer(take_until(text, ':'));
    if (!number || *number < 0) {
      return std::nullopt;
    }
    *field = *number;
  }
  return owner;
}

// A plain duration is taken as well, for people who set the variable themselves. They leave the
// other variable as it was, so that counts only if it is about the same instant.
kernel::Result<Inherited> parse(std::string_view text, std::string_view run) {
  if (text.empty()) {
    return Inherited{};
  }
  if (const time::ParsedDuration plain = time::parse_duration(text); plain.problem == nullptr) {
    return Inherited{.deadline = time::after(plain.value)};
  }
  const std::optional<Owner> owner = parse_owner(run);
  bool owned = false;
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
    owned = owned || (key == "mono" && owner && owner->mono == *number);
  }
  if (!earliest) {
    return kernel::Error{-EINVAL};
  }
  if (!owner || !owned) {
    return Inherited{.deadline = *earliest};
  }
  return owner->has_ended() ? Inherited{.run_has_ended = true}
                            : Inherited{.deadline = *earliest, .lag = owner->lag};
}

// As getenv.
std::string_view value_in(std::span<const char *const> entries, std::string_view prefix) {
  for (std::string_view entry : entries) {
    if (entry.starts_with(prefix)) {
      entry.remove_prefix(prefix.size());
      return entry;
    }
  }
  return {};
}

} // namespace

std::span<const char *const> span_of(const char *const *entries) {
  size_t count = 0;
  while (entries[count] != nullptr) {
    ++count;
  }
  return {entries, count};
}

kernel::Result<Inherited> inherit() {
  const char *text = secure_getenv("CURFEW_DEADLINE");
  const char *run = secure_getenv("CURFEW_DEADLINE_RUN");
  return parse(text != nullptr ? text : "", run != nullptr ? run : "");
}

Environment::Environment(const char *const *base)
    : entries_(base != nullptr ? base : kNoEntries), base_(span_of(entries_)) {}

int Environment::pass_on(time::Deadline deadline, const telemetry::TraceParent &trace,
                         time::Duration lag) {
  auto outer = parse(value_in(base_, kPrefix), value_in(base_, kRunPrefix));
  const std::string_view given = value_in(base_, kTracePrefix);
  if (trace && (given.empty() || telemetry::parse_traceparent(given).value_or(
                                     telemetry::TraceParent{}) == telemetry::trace_of_process())) {
    append(append(trace_, kTracePrefix), telemetry::format_traceparent(trace).data());
    return replace(std::min(deadline, outer->deadline), lag, {trace_});
  }
  if (deadline == time::kNever && !outer->run_has_ended) {
    return 0;
  }
  return replace(std::min(deadline, outer->deadline), lag);
}

int Environment::replace(time::Deadline deadline, time::Duration lag,
                         std::initializer_list<const char *> more) {
  auto &copy = copy_.emplace(more.size() + base_.size() + 3);
  if (!copy) {
    return -ENOMEM;
  }
  entries_ = copy.span().data();
  const char **next = std::copy(more.begin(), more.end(), copy.span().data());
  for (const std::string_view entry : base_) {
    const auto has_same_name = [&](std::string_view other) {
      return entry.starts_with(std::string_view(other.data(), other.find('=') + 1));
    };
    if (!entry.starts_with(kPrefix) && !entry.starts_with(kRunPrefix) &&
        std::none_of(more.begin(), more.end(), has_same_name)) {
      *next++ = entry.data();
    }
  }
  if (deadline == time::kNever) {
    return 0;
  }
  const int64_t left = time::units_rounded_up(time::remaining(deadline), time::kMillisecond);
  // The child is on the real clock, whichever is in force here.
  const time::Deadline real =
      time::is_frozen() ? time::real_now() + time::remaining(deadline) : deadline;
  const int64_t mono = std::max<int64_t>(real.ns, 0);
  append(append(append(append(variable_, kPrefix), "ms="), left, ";mono="), mono, "");
  *next++ = variable_;

  // A deadline that is an outer run's lasts as long as that run does.
  const std::string_view outer = value_in(base_, kRunPrefix);
  const std::optional<Owner> owner = parse_owner(outer);
  needs_signature_ = !owner || owner->mono != mono;
  *next = needs_signature_ ? run_ : outer.data() - kRunPrefix.size();
  if (needs_signature_) {
    char *end = append(append(append(run_, kRunPrefix), mono, ":"), lag, ":");
    end = append(end, namespace_at("/proc/thread-self/ns/pid_for_children"), ":");
    std::fill_n(append(std::fill_n(end, kSignedPidWidth, '0'), ":"), kSignedTicksWidth, '0');
  }
  return 0;
}

} // namespace curfew::process
