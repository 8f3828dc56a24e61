#include "preload/rules/settings.h"

#include "preload/text/slices.h"
#include "time/duration_text.h"

#include <unistd.h>

namespace curfew::rules {
namespace {

constexpr const char *kKeys =
    "use connect, dns, read, write, reply, total, fail, delay, seed, log, quiet, observe or to";
constexpr const char *kBadFailure =
    "use connect, read, write or dns, with a probability if you like: read:0.1 or read:10%";
constexpr const char *kBadDelay = "use connect, read, write or dns, and a duration: read:200ms";

// The index of `name` among the first `count` limits, or `count`.
size_t find_limit(std::string_view name, size_t count) {
  size_t index = 0;
  while (index < count && !text::same_word(text::trim(name), kLimitNames[index])) {
    ++index;
  }
  return index;
}

std::optional<int64_t> to_probability(std::string_view text) {
  int64_t unit = kCertain;
  if (!text.empty() && text.back() == '%') {
    text = text::trim(text::first(text, text.size() - 1));
    unit /= 100;
  }
  if (text.empty() || text == ".") {
    return std::nullopt;
  }
  const std::string_view whole = text::take_until(text, ".");
  const auto units = whole.empty() ? 0 : text::to_number(whole, 100);
  if (!units || text.find_first_not_of("0123456789") != std::string_view::npos) {
    return std::nullopt;
  }
  int64_t parts = static_cast<int64_t>(*units) * unit;
  for (const char digit : text) {
    unit /= 10;
    parts += (digit - '0') * unit;
  }
  return parts <= kCertain ? std::optional(parts) : std::nullopt;
}

const char *set_switch(bool &flag, std::string_view value) {
  const auto is_value = [&](std::string_view word) { return text::same_word(value, word); };
  flag = std::ranges::any_of(std::array{"", "yes", "true", "on", "1"}, is_value);
  return flag || std::ranges::any_of(std::array{"no", "false", "off", "0"}, is_value)
             ? nullptr
             : "use yes or no";
}

// Gives each term the value from the most specific rule that applies and has one.
template <class Applies> Terms merge(std::span<const Rule> rules, Applies applies) {
  Terms merged;
  const auto fill = [&](auto member) {
    std::array<unsigned, kLimits> ranks{};
    for (const Rule &rule : rules) {
      const auto &values = rule.terms.*member;
      if (std::ranges::none_of(values, [](const auto &value) { return value.has_value(); }) ||
          !applies(rule.to)) {
        continue;
      }
      for (size_t i = 0; i < values.size(); ++i) {
        if (values[i] && rule.to.rank() >= ranks[i]) {
          (merged.*member)[i] = values[i];
          ranks[i] = rule.to.rank();
        }
      }
    }
  };
  fill(&Terms::limit);
  fill(&Terms::delay);
  fill(&Terms::failure);
  return merged;
}

bool binds(const Terms &terms, size_t limit) {
  return terms.limit[limit].value_or(time::kForever) != time::kForever ||
         (limit < kCalls &&
          (terms.delay[limit].value_or(0) != 0 || terms.failure[limit].value_or(0) != 0));
}

} // namespace

bool Terms::bind_look_ups() const { return binds(*this, kDns); }

bool Terms::bind_connections() const {
  return std::ranges::any_of(std::array{kConnect, kRead, kWrite, kReply, kTotal},
                             [&](Limit one) { return binds(*this, one); });
}

bool Settings::set(std::string_view key, std::string_view value, text::Writer &problem) {
  const auto is = [&](std::string_view name) { return text::same_word(key, name); };
  const char *why = nullptr;
  if (const size_t limit = find_limit(key, kLimits); limit != kLimits) {
    why = set_limit(limit, value);
  } else if (is("to")) {
    why = choose_rule(value);
  } else if (is("fail")) {
    why = set_failure(value);
  } else if (is("delay")) {
    why = set_delay(value);
  } else if (is("seed")) {
    seed = text::to_number(value);
    why = seed ? nullptr : "use a whole number from 0 to 18446744073709551615";
  } else if (is("log")) {
    why = set_log(value);
  } else if (is("quiet") || is("observe")) {
    why = set_switch(is("quiet") ? quiet : observe, value);
  } else if (is("table")) {
    why = (text::Writer(table) << value).cut_short() ? "it is too long" : nullptr;
  } else {
    problem << "unknown key '" << text::Shown{text::first(key, 80)}
            << "': " << (is("rules") ? "only `curfew inject --rules FILE` reads a file" : kKeys);
    return false;
  }
  if (why != nullptr) {
    problem << "bad " << (is("to") ? "destination" : key) << (is("to") ? " '" : " value '")
            << text::Shown{text::first(value, 120)} << "': " << why;
  }
  return why == nullptr;
}

const char *Settings::choose_rule(std::string_view destination) {
  Destination to;
  if (const char *why = to.parse(destination)) {
    return why;
  }
  const auto index =
      static_cast<size_t>(std::ranges::find(rules(), to, &Rule::to) - rules().begin());
  if (index > kMostRules) {
    return "there can be at most 256 destinations";
  }
  rules_[index].to = to;
  last_ = std::max(last_, index);
  current_ = index;
  return nullptr;
}

const char *Settings::check_applies(size_t limit) const {
  const Destination &to = rules_[current_].to;
  return limit != kDns || to.is_everything() || to.name() != 0
             ? nullptr
             : "a look-up has only a name: set this for a host name, or before any destination";
}

const char *Settings::set_limit(size_t limit, std::string_view value) {
  const time::ParsedDuration parsed = time::parse_duration(value);
  if (text::starts_with(value, "-") || (parsed.problem == nullptr && parsed.value == 0)) {
    return "a limit is more than zero: use inf for no limit, or fail to make calls fail at once";
  }
  rules_[current_].terms.limit[limit] = parsed.value;
  return parsed.problem != nullptr ? parsed.problem : check_applies(limit);
}

const char *Settings::set_failure(std::string_view value) {
  const bool certain = !text::contains(value, ':');
  const size_t call = find_limit(text::take_until(value, ":"), kCalls);
  const auto probability = certain ? kCertain : to_probability(text::trim(value));
  if (call == kCalls || !probability) {
    return kBadFailure;
  }
  rules_[current_].terms.failure[call] = probability;
  return check_applies(call);
}

const char *Settings::set_delay(std::string_view value) {
  const size_t call = find_limit(text::take_until(value, ":"), kCalls);
  if (call == kCalls || value.empty()) {
    return kBadDelay;
  }
  const time::ParsedDuration parsed = time::parse_duration(value);
  rules_[current_].terms.delay[call] = parsed.value;
  return parsed.problem != nullptr ? parsed.problem : check_applies(call);
}

const char *Settings::set_log(std::string_view path) {
  if (path.empty()) {
    return "name a file";
  }
  text::Writer out(log);
  if (path.front() != '/') {
    char folder[PATH_MAX];
    if (getcwd(folder, sizeof folder) == nullptr) {
      return "the current folder can't be named: give a path that starts with /";
    }
    out << folder << "/";
  }
  return (out << path).cut_short() ? "the path is too long" : nullptr;
}

Terms Settings::terms_for(const Address &address, NameKey name) const {
  return merge(rules(), [&](const Destination &to) { return to.matches(address, name); });
}

Terms Settings::terms_for_look_up(NameKey name) const {
  return merge(rules(), [&](const Destination &to) {
    return to.is_everything() || (name != 0 && to.name() == name);
  });
}

bool Settings::mentions(NameKey name) const {
  return std::ranges::any_of(rules(), [&](const Rule &rule) { return rule.to.name() == name; });
}

bool Settings::has_failures() const {
  return std::ranges::any_of(rules(), [](const Rule &rule) {
    return std::ranges::any_of(rule.terms.failure,
                               [](const auto &failure) { return failure.value_or(0) != 0; });
  });
}

} // namespace curfew::rules
