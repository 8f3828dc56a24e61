// Everything that `curfew inject` tells the shim. It never allocates, and starts out all zero.
#pragma once

#include "preload/rules/destination.h"
#include "time/deadline.h"

#include <climits>
#include <optional>

namespace curfew::rules {

// The first kCalls of these are also the calls that can be failed or delayed.
enum Limit : uint8_t { kConnect, kDns, kRead, kWrite, kReply, kTotal, kRate };
inline constexpr size_t kLimits = 7;
inline constexpr size_t kCalls = 4;
inline constexpr const char *kLimitNames[kLimits] = {"connect", "dns",   "read",    "write",
                                                     "reply",   "total", "min-rate"};
inline constexpr Limit kOnConnections[] = {kConnect, kRead, kWrite, kReply, kTotal, kRate};

// Sending this much more shows a long request still under way, and restarts the reply clock. Small
// sends don't, or a client that keeps asking a stalled server would never time out.
inline constexpr uint64_t kLongRequest = uint64_t{16} * 1024;

// Probabilities are in parts of this.
inline constexpr int64_t kCertain = 1'000'000'000;

// What a rule says. What it leaves empty comes from the less specific rules.
struct Terms {
  std::array<std::optional<time::Duration>, kLimits> limit;
  std::array<std::optional<time::Duration>, kCalls> delay;
  std::array<std::optional<int64_t>, kCalls> failure;
  // The bytes that must move in each limit[kRate].
  std::array<std::optional<int64_t>, 1> quota;

  time::Duration length(Limit which) const { return limit[which].value_or(time::kForever); }

  // Whether anything applies to a look-up, or to a connection.
  bool bind_look_ups() const;
  bool bind_connections() const;
};

struct Rule {
  Destination to;
  Terms terms;
};

class Settings {
public:
  static constexpr size_t kMostRules = 256;
  using Program = std::array<char, 256>;

  // Takes one key and value, whether from a flag, a file or the environment. `to` chooses the rule
  // for the keys after it. A switch may come with no value. On false, `problem` has the message.
  bool set(std::string_view key, std::string_view value, text::Writer &problem);

  // In the order first given. The first is for every destination.
  std::span<const Rule> rules() const { return {rules_.data(), last_ + 1}; }
  // Stands for the host name as closely as the rules tell names apart.
  NameKey key_for(std::string_view name) const;
  Terms terms_for(const Address &address, NameKey name) const;
  Terms terms_for_look_up(NameKey name) const;
  bool mentions(NameKey name) const { return !host_for(name).name.empty(); }
  // kForever if no rule limits a connection.
  time::Duration shortest_on_connections() const;
  std::span<const Program> excepted() const { return {excepted_.data(), excepted_count_}; }
  // Whether `--except` names the program at this path, through any links, or of this name.
  bool excepts(std::string_view program) const;
  bool has_failures() const;

  bool quiet = false;
  bool observe = false;
  std::optional<uint64_t> seed;
  std::array<char, PATH_MAX> log{}; // absolute; empty for standard error
  std::optional<uint64_t> error_exitcode;
  // The launcher's own: where to open its table of waits, and how many seccomp filters it has.
  std::array<char, 64> table{};
  std::optional<uint64_t> filters;

private:
  const char *choose_rule(std::string_view destination);
  const char *set_failure(std::string_view value);
  const char *set_delay(std::string_view value);
  const char *set_limit(size_t limit, std::string_view value);
  const char *set_rate(std::string_view value);
  const char *add_exception(std::string_view program);
  Host host_for(NameKey name) const;
  const char *set_log(std::string_view path);
  const char *check_applies(size_t limit) const;

  std::array<Rule, kMostRules + 1> rules_{};
  std::array<Program, 32> excepted_{};
  size_t excepted_count_ = 0;
  size_t last_ = 0;
  size_t current_ = 0;
};

} // namespace curfew::rules
