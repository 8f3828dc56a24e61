#include "preload/rules/settings.h"

#include "preload/rules/same_file.h"
#include "preload/text/slices.h"
#include "time/duration_text.h"

#include <unistd.h>

namespace curfew::rules {
namespace {

constexpr const char *kKeys =
    "use connect, dns, read, write, reply, total, min-rate, fail, delay, seed, log, quiet, "
    "observe, except, error-exitcode or to";
constexpr const char *kBadFailure =
    "use connect, read, write or dns, with a probability if you like: read:0.1 or read:10%";
constexpr const char *kBadRate = "use a size and a duration, as in 10kB/30s, or off";
constexpr const char *kBits =
    "a lower-case b means bits: give bytes, with a capital B (1Mb is 125kB)";
constexpr const char *kBadDelay = "use connect, read, write or dns, and a duration: read:200ms";

// The index of `name` among the first `count` limits, or `count`.
size_t find_limit(std::string_view name, size_t count) {
  size_t index = 0;
  while (index < count && !text::same_word(text::trim(name), kLimitNames[index])) {
    ++index;
  }
  return index;
}

// A number that may have a fraction, in parts of which `unit` make one. It is rounded down.
std::optional<int64_t> to_parts(std::string_view text, int64_t unit) {
  if (text.empty() || text == ".") {
    return std::nullopt;
  }
  const std::string_view whole = text::take_until(text, ".");
  const auto units =
      whole.empty() ? 0 : text::to_number(whole, static_cast<uint64_t>(INT64_MAX / unit) - 1);
  if (!units || text.find_first_not_of("0123456789") != std::string_view::npos) {
    return std::nullopt;
  }
  int64_t fraction = 0;
  for (size_t i = text.size(); i > 0; --i) {
    fraction = (fraction + (text[i - 1] - '0') * unit) / 10;
  }
  return static_cast<int64_t>(*units) * unit + fraction;
}

std::optional<int64_t> to_probability(std::string_view text) {
  const auto parts = text.ends_with('%')
                         ? to_parts(text::trim(text::first(text, text.size() - 1)), kCertain / 100)
                         : to_parts(text, kCertain);
  return parts <= kCertain ? parts : std::nullopt;
}

std::optional<int64_t> to_size(std::string_view text) {
  struct Unit {
    std::string_view name;
    int64_t bytes;
  };
  constexpr Unit kUnits[] = {{"", 1},
                             {"B", 1},
                             {"k", 1'000},
                             {"kB", 1'000},
                             {"KiB", 1 << 10},
                             {"M", 1'000'000},
                             {"MB", 1'000'000},
                             {"MiB", 1 << 20},
                             {"G", 1'000'000'000},
                             {"GB", 1'000'000'000},
                             {"GiB", 1 << 30}};
  const std::string_view number = text::first(text, text.find_first_not_of("0123456789."));
  for (const Unit &unit : kUnits) {
    if (text::same_word(text::trim(text::after(text, number.size())), unit.name)) {
      return to_parts(number, unit.bytes);
    }
  }
  return std::nullopt;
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
  fill(&Terms::quota);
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
  return std::ranges::any_of(kOnConnections, [&](Limit one) { return binds(*this, one); });
}

bool Settings::set(std::string_view key, std::string_view value, text::Writer &problem) {
  const auto is = [&](std::string_view name) { return text::same_word(key, name); };
  const char *why = nullptr;
  if (const size_t limit = find_limit(key, kLimits); limit != kLimits) {
    why = limit == kRate ? set_rate(value) : set_limit(limit, value);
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
  } else if (is("except")) {
    why = add_exception(value);
  } else if (is("error-exitcode")) {
    error_exitcode = text::to_number(value, UINT8_MAX);
    why = error_exitcode > 0U ? nullptr : "use a number from 1 to 255";
  } else if (is("filters")) {
    filters = text::to_number(value);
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
  // A range of ports is also a valid host name, so files that have this must load.
  return limit != kDns || to.is_everything() || to.name() != 0 || to.is_port_range()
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

const char *Settings::set_rate(std::string_view value) {
  Terms &terms = rules_[current_].terms;
  if (text::same_word(value, "off")) {
    terms.limit[kRate] = time::kForever;
    terms.quota[0] = 0;
    return nullptr;
  }
  const std::string_view size = text::trim(text::take_until(value, "/"));
  terms.quota[0] = to_size(size);
  if (terms.quota[0] && size.ends_with('b')) {
    return kBits;
  }
  value = text::trim(value);
  if (terms.quota[0].value_or(0) == 0 || value.empty()) {
    return kBadRate;
  }
  // The 1 of 10kB/1s may be left out.
  text::Text<64> length;
  length << (ascii::to_lower(value.front()) >= 'a' ? "1" : "") << value;
  return length.cut_short() ? kBadRate : set_limit(kRate, length.view());
}

const char *Settings::add_exception(std::string_view program) {
  Program added{};
  if (program.empty() || (text::contains(program, '/') && program.front() != '/') ||
      (text::Writer(added) << program).cut_short()) {
    return "give a program's name, or its path from /, in at most 255 bytes";
  }
  if (excepted_count_ == excepted_.size()) {
    return "there can be at most 32 such programs";
  }
  excepted_[excepted_count_++] = added;
  return nullptr;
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

Host Settings::host_for(NameKey name) const {
  for (const Rule &rule : rules()) {
    if (name != 0 && (rule.to.name() == name || rule.to.below() == name)) {
      return {rule.to.text(), rule.to.below() == name};
    }
  }
  return {};
}

NameKey Settings::key_for(std::string_view name) const {
  for (std::string_view rest = name; !rest.empty(); rest = text::after(rest, rest.find('.', 1))) {
    if (const NameKey key = key_of_name(rest); mentions(key)) {
      return key;
    }
  }
  return key_of_name(name);
}

Terms Settings::terms_for(const Address &address, NameKey name) const {
  const Host host = host_for(name);
  return merge(rules(), [&](const Destination &to) { return to.matches(address, host); });
}

Terms Settings::terms_for_look_up(NameKey name) const {
  const Host host = host_for(name);
  return merge(rules(),
               [&](const Destination &to) { return to.is_everything() || to.matches(host); });
}

time::Duration Settings::shortest_on_connections() const {
  time::Duration shortest = time::kForever;
  for (const Rule &rule : rules()) {
    for (const Limit limit : kOnConnections) {
      shortest = std::min(shortest, rule.terms.length(limit));
    }
  }
  return shortest;
}

bool Settings::excepts(std::string_view program) const {
  const std::string_view name = text::after(program, program.rfind('/') + 1);
  text::Text<PATH_MAX> path;
  const bool is_path = text::starts_with(program, "/") && !(path << program).cut_short();
  return std::ranges::any_of(excepted(), [&](const Program &one) {
    return program == one.data() || name == one.data() ||
           (is_path && one[0] == '/' && is_same_file(one.data(), path.c_str()));
  });
}

bool Settings::has_failures() const {
  return std::ranges::any_of(rules(), [](const Rule &rule) {
    return std::ranges::any_of(rule.terms.failure,
                               [](const auto &failure) { return failure.value_or(0) != 0; });
  });
}

} // namespace curfew::rules
