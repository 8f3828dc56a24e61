#include "options.h"

#include "gnu_duration.h"
#include "help.h"
#include "messages.h"
#include "signal_names.h"
#include "time/duration_text.h"

#include <getopt.h>

namespace curfew::command {
namespace {

constexpr time::Duration kDefaultKillAfter = 2 * time::kSecond;
constexpr const char *kSeeHelp = "see 'curfew run --help'";

enum : int { kHelp = 256, kVersion, kIdle, kReap, kDump, kReport };

// GNU's options come last, so that they can be used alone.
constexpr size_t kOwnOptions = 4;
constexpr option kLongOptions[] = {
    {"idle", required_argument, nullptr, kIdle},    {"reap", no_argument, nullptr, kReap},
    {"dump", no_argument, nullptr, kDump},          {"report", required_argument, nullptr, kReport},
    {"foreground", no_argument, nullptr, 'f'},      {"kill-after", required_argument, nullptr, 'k'},
    {"preserve-status", no_argument, nullptr, 'p'}, {"signal", required_argument, nullptr, 's'},
    {"verbose", no_argument, nullptr, 'v'},         {"help", no_argument, nullptr, kHelp},
    {"version", no_argument, nullptr, kVersion},    {},
};

class Parser {
public:
  explicit Parser(Options &options) : options_(options), gnu_(options.dialect == Dialect::kGnu) {}

  std::optional<int> parse(int argc, char **argv) {
    options_.kill_after = gnu_ ? time::kForever : kDefaultKillAfter;
    if (const std::optional<int> status = take_options(argc, argv)) {
      return status;
    }
    if (argc < (gnu_ ? 3 : 2)) {
      return gnu_ ? refuse() : complain("missing DURATION and COMMAND");
    }
    if (!read_duration(argv[1], options_.duration)) {
      return refuse();
    }
    --argc;
    ++argv;
    if (const std::optional<int> status = gnu_ ? std::nullopt : take_options(argc, argv)) {
      return status;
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
      understood = read_duration(optarg, options_.kill_after);
      break;
    case 'p':
      options_.preserve_status = true;
      break;
    case 's':
      understood = read_signal(optarg);
      break;
    case 'v':
      options_.verbose = true;
      break;
    case kIdle:
      understood = read_duration(optarg, options_.idle);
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
      out = *duration == 0 ? time::kForever : *duration;
    } else if (gnu_) {
      say("invalid time interval %s", Quoted(text).c_str());
    } else {
      say("bad duration %s: %s", Quoted(text).c_str(), own.problem);
    }
    return duration.has_value();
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
