#include "options.h"

#include "gnu_duration.h"
#include "help.h"
#include "output/messages.h"
#include "output/signal_names.h"
#include "time/ascii.h"
#include "time/duration_text.h"
#include "until.h"

#include <charconv>
#include <cstring>
#include <getopt.h>

namespace curfew::command {
namespace {

constexpr time::Duration kDefaultKillAfter = 2 * time::kSecond;
constexpr const char *kSeeHelp = "see 'curfew run --help'";

enum : int {
  kHelp = 256,
  kVersion,
  kIdle,
  kReap,
  kDump,
  kReport,
  kCpu,
  kUntil,
  kRetries,
  kRetryDelay,
  kOnTimeout,
  kOnTimeoutLimit,
  kNewGroup,
};

// GNU's options come last, so that they can be used alone.
constexpr size_t kOwnOptions = 11;
constexpr option kLongOptions[] = {
    {"cpu", required_argument, nullptr, kCpu},
    {"until", required_argument, nullptr, kUntil},
    {"retries", required_argument, nullptr, kRetries},
    {"retry-delay", required_argument, nullptr, kRetryDelay},
    {"on-timeout", required_argument, nullptr, kOnTimeout},
    {"on-timeout-limit", required_argument, nullptr, kOnTimeoutLimit},
    {"new-group", no_argument, nullptr, kNewGroup},
    {"idle", required_argument, nullptr, kIdle},
    {"reap", no_argument, nullptr, kReap},
    {"dump", no_argument, nullptr, kDump},
    {"report", required_argument, nullptr, kReport},
    {"foreground", no_argument, nullptr, 'f'},
    {"kill-after", required_argument, nullptr, 'k'},
    {"preserve-status", no_argument, nullptr, 'p'},
    {"signal", required_argument, nullptr, 's'},
    {"verbose", no_argument, nullptr, 'v'},
    {"help", no_argument, nullptr, kHelp},
    {"version", no_argument, nullptr, kVersion},
    {},
};

// For where the duration may be left out. A program called 7z is none.
bool is_meant_as_duration(const char *text) {
  return time::parse_duration(text).problem == nullptr || parse_gnu_duration(text).has_value() ||
         (ascii::is_digit(text[0]) && std::strpbrk(text, ":,") != nullptr);
}

class Parser {
public:
  explicit Parser(Options &options) : options_(options), gnu_(options.dialect == Dialect::kGnu) {}

  std::optional<int> parse(int argc, char **argv) {
    options_.kill_after = gnu_ ? time::kForever : kDefaultKillAfter;
    if (const std::optional<int> status = take_options(argc, argv)) {
      return status;
    }
    if (argc < (gnu_ ? 3 : 2)) {
      return gnu_ ? refuse()
                  : complain(options_.until ? "missing COMMAND" : "missing DURATION and COMMAND");
    }
    if (!options_.until || is_meant_as_duration(argv[1])) {
      if (!read_limit(argv[1], options_.duration)) {
        return refuse();
      }
      --argc;
      ++argv;
      if (const std::optional<int> status = gnu_ ? std::nullopt : take_options(argc, argv)) {
        return status;
      }
    }
    if (argc < 2) {
      return complain("missing COMMAND");
    }
    if (options_.reap && options_.foreground) {
      return complain("--reap and --foreground don't go together");
    }
    options_.command = argv + 1;
    return std::nullopt;
  }

private:
  // Afterwards argv[1] is the first operand.
  std::optional<int> take_options(int &argc, char **&argv) {
    optind = 0;
    opterr = 0;
    const char *letters = gnu_ ? "+:fk:ps:v" : "+:fk:ps:vhV";
    const option *names = kLongOptions + (gnu_ ? kOwnOptions : 0);
    for (;;) {
      const char *word = argv[std::min(std::max(optind, 1), argc)];
      const int key = getopt_long(argc, argv, letters, names, nullptr);
      if (key == -1) {
        break;
      }
      if (key == '?' || key == ':') {
        return refuse_option(word, key == ':');
      }
      if (const std::optional<int> status = apply(key)) {
        return status;
      }
    }
    argc -= optind - 1;
    argv += optind - 1;
    return std::nullopt;
  }

  std::optional<int> apply(int key) {
    bool understood = true;
    switch (key) {
    case 'f':
      options_.foreground = true;
      break;
    case 'k':
      options_.kill_after_given = true;
      understood = read_limit(optarg, options_.kill_after);
      break;
    case 'p':
      options_.preserve_status = true;
      break;
    case 's':
      options_.signal_given = true;
      understood = read_signal(optarg);
      break;
    case 'v':
      options_.verbose = true;
      break;
    case kIdle:
      understood = read_limit(optarg, options_.idle);
      break;
    case kReap:
      options_.reap = true;
      break;
    case kDump:
      options_.dump = true;
      break;
    case kReport:
      options_.report = optarg;
      break;
    case kCpu:
      understood = read_limit(optarg, options_.cpu);
      break;
    case kUntil:
      understood = read_until(optarg);
      break;
    case kRetries:
      understood = read_retries(optarg);
      break;
    case kRetryDelay:
      understood = read_delay(optarg);
      break;
    case kOnTimeout:
      options_.on_timeout = optarg;
      break;
    case kOnTimeoutLimit:
      understood = read_limit(optarg, options_.on_timeout_limit);
      break;
    case kNewGroup:
      options_.new_group = true;
      break;
    case 'V':
    case kVersion:
      return print_version(options_.dialect);
    default:
      return print_help(options_.dialect);
    }
    return understood ? std::nullopt : std::optional(refuse());
  }

  bool read_duration(const char *text, time::Duration &out) const {
    const time::ParsedDuration own = gnu_ ? time::ParsedDuration{} : time::parse_duration(text);
    // Of GNU's forms, `curfew run` leaves out only the locale's comma, as a script must mean the
    // same for everyone.
    const bool try_gnu = gnu_ || (own.problem != nullptr &&
                                  std::string_view(text).find(',') == std::string_view::npos);
    const std::optional<time::Duration> duration =
        try_gnu ? parse_gnu_duration(text)
                : (own.problem == nullptr ? std::optional(own.value) : std::nullopt);
    if (duration) {
      out = *duration;
    } else if (gnu_) {
      say("invalid time interval %s", Quoted(text).c_str());
    } else {
      say("bad duration %s: %s", Quoted(text).c_str(), own.problem);
    }
    return duration.has_value();
  }

  bool read_limit(const char *text, time::Duration &out) const {
    const bool understood = read_duration(text, out);
    out = out == 0 ? time::kForever : out;
    return understood;
  }

  bool read_delay(const char *text) {
    if (!read_duration(text, options_.retry_delay)) {
      return false;
    }
    if (options_.retry_delay == time::kForever) {
      say("bad delay %s: the next try would never come", Quoted(text).c_str());
    }
    return options_.retry_delay != time::kForever;
  }

  bool read_retries(std::string_view text) {
    constexpr int kMost = 1'000'000;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), options_.retries);
    if (error != std::errc() || end != text.end() || options_.retries < 0 ||
        options_.retries > kMost) {
      say("bad number of retries %s: use 0 to %d", Quoted(text).c_str(), kMost);
      return false;
    }
    return true;
  }

  bool read_until(const char *text) {
    const ParsedUntil parsed = parse_until(text, std::time(nullptr));
    if (parsed.problem != nullptr) {
      say("bad time %s: %s", Quoted(text).c_str(), parsed.problem);
    }
    options_.until = parsed.value;
    return parsed.problem == nullptr;
  }

  bool read_signal(const char *text) {
    const std::optional<int> signal = parse_signal(text);
    if (!signal) {
      say(gnu_ ? "%s: invalid signal" : "bad signal %s: 'kill -l' lists them",
          Quoted(text).c_str());
    }
    options_.signal = signal.value_or(0);
    return signal.has_value();
  }

  int refuse_option(std::string_view word, bool lacks_value) const {
    const char letter = static_cast<char>(optopt);
    if (!gnu_) {
      say(lacks_value ? "%s needs a value: %s" : "unknown option %s: %s", Quoted(word).c_str(),
          kSeeHelp);
    } else if (!word.starts_with("--")) {
      say("%s -- %s", lacks_value ? "option requires an argument" : "invalid option",
          Quoted({&letter, 1}).c_str());
    } else if (optopt == 0) {
      say("unrecognized or ambiguous option %s", Quoted(word).c_str());
    } else {
      say("option %s %s an argument", Quoted(word).c_str(),
          lacks_value ? "requires" : "doesn't allow");
    }
    return refuse();
  }

  int complain(const char *problem) const {
    say("%s: %s", problem, kSeeHelp);
    return refuse();
  }

  int refuse() const {
    if (gnu_) {
      Text line;
      std::fprintf(line.file(), "Try '%s --help' for more information.\n", program_name());
      say_verbatim(line.view());
    }
    return kExitFailure;
  }

  Options &options_;
  bool gnu_;
};

} // namespace

std::optional<int> parse_options(int argc, char **argv, Options &options) {
  return Parser(options).parse(argc, argv);
}

} // namespace curfew::command
