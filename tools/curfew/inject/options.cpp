#include "options.h"

#include "preload/text/messages.h"
#include "preload/text/slices.h"
#include "rules_file.h"
#include "text_file.h"

#include <getopt.h>

namespace curfew::inject {

const char *const kHelp = R"(Usage: curfew inject [OPTION]... [--] PROGRAM [ARGUMENT]...
  or:  curfew inject [OPTION]... --pid PID
Give network timeouts to a program that has none, and to its children.

Limits, each a duration such as 250ms, 1.5s or inf:
  --connect D      making a connection
  --dns D          looking up a name
  --read D         waiting to read from a socket, with no progress
  --write D        waiting to write to a socket, with no progress
  --reply D        from a send to the first byte back; leaves idle connections alone
  --total D        a connection's whole life
  --min-rate N/D   at least N bytes in each D of a transfer, such as 10kB/30s; ends a drip

Faults, to test a program's own handling of timeouts (CALL is connect, read, write or dns):
  --fail CALL[:P]  make the call time out at once, with probability P (0.1 or 10%)
  --delay CALL:D   make the call take at least D
  --seed N         repeat the choices that --fail made in another run

Rules:
  --to WHERE       apply the limits and faults after it only to HOST, HOST:PORT, *.DOMAIN,
                   PORT, PORT-PORT, a network such as 10.0.0.0/8, or a socket path
  --except PROGRAM leave alone the programs of this name or path
  --rules FILE     read rules from an INI file, with a section for each destination
  --check          print the rules as understood, and run nothing

Reach:
  --pid PID        watch a running process and its children, until it ends
  --shim-only      start no watcher for Go and static programs
  --strict         refuse to go on if the limits can't apply in full

Reporting:
  --observe        enforce nothing; end with a table of the longest waits for each peer
  --log FILE       append to FILE instead of writing to standard error
  --quiet          don't report expiries
  --error-exitcode N
                   exit with N if any limit fired
  -h, --help       print this text
  -V, --version    print the version

The exit status is the program's; or 125 for bad options or rules, 126 if the program can't be
run, and 127 if it isn't found.

Example: curfew inject --connect 2s --read 5s --to db:5432 --read 1m -- ./report
)";

namespace {

using Problem = text::Text<1024>;

// An option marked kSetting is a key of the same name.
enum : int { kSetting = 256, kRules, kCheck, kStrict, kShimOnly, kPid };

constexpr std::array kKeys = {"connect", "dns",      "read",   "write",         "reply",
                              "total",   "to",       "fail",   "delay",         "seed",
                              "log",     "min-rate", "except", "error-exitcode"};
constexpr option kOthers[] = {{"quiet", no_argument, nullptr, kSetting},
                              {"observe", no_argument, nullptr, kSetting},
                              {"rules", required_argument, nullptr, kRules},
                              {"check", no_argument, nullptr, kCheck},
                              {"strict", no_argument, nullptr, kStrict},
                              {"version", no_argument, nullptr, 'V'},
                              {"shim-only", no_argument, nullptr, kShimOnly},
                              {"pid", required_argument, nullptr, kPid},
                              {"help", no_argument, nullptr, 'h'},
                              {}};

// Calls `take(code, name, value)` for each option, until it returns false.
template <class Take> bool for_each_option(int argc, char **argv, Take take) {
  std::array<option, kKeys.size() + std::size(kOthers)> table{};
  for (size_t i = 0; i < kKeys.size(); ++i) {
    // getopt calls an abbreviation ambiguous only if its matches differ in more than their names.
    table[i] = {kKeys[i], required_argument, nullptr, -2 - static_cast<int>(i)};
  }
  std::ranges::copy(kOthers, table.begin() + kKeys.size());
  optind = 0;
  for (;;) {
    const char *word = argv[std::max(optind, 1)];
    int index = 0;
    const int code = getopt_long(argc, argv, "+:hV", table.data(), &index);
    if (code == -1) {
      return true;
    }
    if (code == '?' || code == ':') {
      launch::complain(code == '?' ? "unknown option '" : "'", text::Shown{word},
                       code == '?' ? "'" : "' needs a value", ": see 'curfew inject --help'");
      return false;
    }
    if (!take(code < 0 ? kSetting : code, table[static_cast<size_t>(index)].name,
              optarg != nullptr ? optarg : "")) {
      return false;
    }
  }
}

bool read_rules_file(const char *path, rules::Settings &settings) {
  TextFile file;
  if (const char *why = file.load(path)) {
    launch::complain("can't read the rules in '", text::Shown{path}, "': ", why);
    return false;
  }
  Problem problem;
  const unsigned bad_line = parse_rules_file(file.text(), settings, problem);
  if (bad_line != 0) {
    launch::complain(text::Shown{path}, ":", bad_line, ": ", problem.view());
  }
  return bad_line == 0;
}

bool is_for_a_destination(std::string_view key) {
  return key == "fail" || key == "delay" ||
         std::ranges::find(rules::kLimitNames, key) != std::end(rules::kLimitNames);
}

bool take_settings(int argc, char **argv, rules::Settings &settings) {
  const char *unused_destination = nullptr;
  const auto destination_was_used = [&] {
    if (unused_destination != nullptr) {
      launch::complain("no limit follows --to '", text::Shown{unused_destination},
                       "': put --to before the limits that it is for");
    }
    return unused_destination == nullptr;
  };
  const auto take = [&](int code, std::string_view key, const char *value) {
    if (code != kSetting) {
      return true;
    }
    Problem problem;
    if (!settings.set(key, value, problem)) {
      launch::complain(problem.view());
      return false;
    }
    if (key == "to") {
      const bool used = destination_was_used();
      unused_destination = value;
      return used;
    }
    unused_destination = is_for_a_destination(key) ? nullptr : unused_destination;
    return true;
  };
  return for_each_option(argc, argv, take) && destination_was_used();
}

} // namespace

bool parse_options(int argc, char **argv, Options &options, rules::Settings &settings) {
  using Action = Options::Action;
  const auto take = [&](int code, std::string_view /*name*/, const char *value) {
    options.strict |= code == kStrict;
    options.shim_only |= code == kShimOnly;
    if (code == kPid) {
      const bool first = options.pid == 0;
      options.pid = static_cast<pid_t>(text::to_number(value, INT32_MAX).value_or(0));
      if (options.pid == 0 || !first) {
        launch::complain("bad --pid '", text::Shown{value}, "': give the id of one process");
        return false;
      }
    }
    options.action = std::max(options.action, code == kCheck ? Action::kCheck
                                              : code == 'h'  ? Action::kHelp
                                              : code == 'V'  ? Action::kVersion
                                                             : Action::kRun);
    return code != kRules || read_rules_file(value, settings);
  };
  // Files come first, so that a flag overrides them wherever it stands.
  if (!for_each_option(argc, argv, take) || !take_settings(argc, argv, settings)) {
    return false;
  }
  options.command = argv + optind;
  if (options.pid != 0 && (optind != argc || options.shim_only)) {
    launch::complain("--pid watches a process that is running already: leave out ",
                     optind != argc ? "the program" : "--shim-only");
    return false;
  }
  if (options.action == Action::kRun && optind == argc && options.pid == 0) {
    launch::complain("no program to run: see 'curfew inject --help'");
    return false;
  }
  return true;
}

} // namespace curfew::inject
