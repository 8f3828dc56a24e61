#include "options.h"

#include "preload/text/messages.h"
#include "preload/text/slices.h"
#include "time/duration_text.h"

#include <getopt.h>
#include <utility>

namespace curfew::warp {

const char *const kHelp = R"(Usage: curfew warp [OPTION]... [--] PROGRAM [ARGUMENT]...
       curfew warp advance [--control PATH] [--patience D] [D]
       curfew warp set [--control PATH] TIME
Run a process tree on a virtual clock, which jumps to the next deadline whenever every thread in
the tree is blocked. D is a duration such as 250ms, 1.5s or 1h30m. TIME is 2030-01-31T12:00:00Z,
2030-01-31, 23:59, @1893456000 (seconds since 1970), or +30d or -1d (from now).

  --start TIME     start the wall clock at TIME
  --no-jump        never jump: only shift the date, for programs that talk to the outside
  --settle D       jump only after D of real idleness, to allow for peers outside the tree
  --manual         hold the clock still until `curfew warp advance` moves it
  --max D          end the run, with a message, when D has passed on the virtual clock
  --strict         refuse a program that would stay on the real clock (static, Go, setuid)
  --control PATH   make PATH a link through which `advance` and `set` work from outside the tree
  -v, --verbose    print a line for each jump, and at the end the time saved
  -h, --help       print this text
  -V, --version    print the version

`advance` moves the clock by D, or else to the next deadline. It wakes the waiters in order, and
returns when the tree is blocked again. `set` steps the wall clock alone, forwards or back.

  --control PATH   the tree that was started with this PATH, not the caller's own
  --patience D     how long to wait for a busy thread before going on without it (5s)

The exit status is the program's; or 124 if --max ended the run, 125 for bad options or a refusal by
--strict, 126 if the program can't be run, and 127 if it isn't found. `advance` exits with 1 if it
has no D and nothing has a deadline.

Example: curfew warp -- sh -c 'sleep 3600; date'
)";

namespace {

enum : int { kStart = 256, kSettle, kManual, kControl, kPatience, kNoJump, kMax, kStrict };

constexpr option kRunOptions[] = {{"start", required_argument, nullptr, kStart},
                                  {"settle", required_argument, nullptr, kSettle},
                                  {"manual", no_argument, nullptr, kManual},
                                  {"no-jump", no_argument, nullptr, kNoJump},
                                  {"max", required_argument, nullptr, kMax},
                                  {"strict", no_argument, nullptr, kStrict},
                                  {"verbose", no_argument, nullptr, 'v'},
                                  {"control", required_argument, nullptr, kControl},
                                  {"version", no_argument, nullptr, 'V'},
                                  {"help", no_argument, nullptr, 'h'},
                                  {}};
constexpr option kAdvanceOptions[] = {{"control", required_argument, nullptr, kControl},
                                      {"patience", required_argument, nullptr, kPatience},
                                      {"version", no_argument, nullptr, 'V'},
                                      {"help", no_argument, nullptr, 'h'},
                                      {}};
constexpr option kSetOptions[] = {{"control", required_argument, nullptr, kControl},
                                  {"version", no_argument, nullptr, 'V'},
                                  {"help", no_argument, nullptr, 'h'},
                                  {}};

bool read_duration(std::string_view what, std::string_view given, Duration &duration) {
  const time::ParsedDuration parsed = time::parse_duration(given);
  const char *problem = parsed.problem;
  if (problem == nullptr && parsed.value < 0) {
    problem = "it can't be negative";
  }
  if (problem != nullptr) {
    launch::complain("bad duration '", text::Shown{given}, "' for ", what, ": ", problem);
    return false;
  }
  duration = parsed.value;
  return true;
}

bool read_time(std::string_view what, std::string_view given, Options &options) {
  const char *problem = options.time.emplace().parse(given);
  if (problem != nullptr) {
    launch::complain("bad time '", text::Shown{given}, "' for ", what, ": ", problem);
  }
  return problem == nullptr;
}

bool take_option(int code, const char *word, Options &options) {
  switch (code) {
  case kStart:
    return read_time("--start", optarg, options);
  case kMax:
    return read_duration("--max", optarg, options.max);
  case kNoJump:
    return options.no_jump = true;
  case kStrict:
    return options.strict = true;
  case 'v':
    return options.verbose = true;
  case kSettle:
    return read_duration("--settle", optarg, options.settle);
  case kPatience:
    return read_duration("--patience", optarg, options.patience);
  case kManual:
    return options.manual = true;
  case kControl:
    options.control = optarg;
    return true;
  case 'V':
  case 'h':
    options.action = code == 'h' ? Options::Action::kHelp : Options::Action::kVersion;
    return true;
  case ':':
    launch::complain("'", text::Shown{word}, "' needs a value: see 'curfew warp --help'");
    return false;
  default:
    launch::complain("unknown option '", text::Shown{word}, "': see 'curfew warp --help'");
    return false;
  }
}

bool is_negative_number(std::string_view word) {
  return word.size() > 1 && word[0] == '-' &&
         ((word[1] >= '0' && word[1] <= '9') || word[1] == '.');
}

bool take_operand(bool advancing, const char *word, Options &options) {
  if (advancing ? options.amount >= 0 : options.time.has_value()) {
    launch::complain(advancing ? "advance takes one duration, such as 1h30m; '"
                               : "set takes one time, such as '2030-01-31 12:00' in quotes; '",
                     text::Shown{word}, "' is a second one");
    return false;
  }
  if (advancing && is_negative_number(word)) {
    launch::complain("can't advance by '", text::Shown{word},
                     "': the clock only goes forward, though `set` can step the date back");
    return false;
  }
  return advancing ? read_duration("advance", word, options.amount)
                   : read_time("set", word, options);
}

// Options and the one operand, in any order.
bool parse_request(int argc, char **argv, Options &options) {
  const bool advancing = options.action == Options::Action::kAdvance;
  for (optind = 2; optind < argc;) {
    const char *word = argv[optind];
    if (word[0] != '-' || word[1] == '\0' || is_negative_number(word)) {
      ++optind;
      if (!take_operand(advancing, word, options)) {
        return false;
      }
    } else if (std::string_view(word) == "--") {
      ++optind;
    } else if (!take_option(getopt_long(argc, argv, "+:hV",
                                        advancing ? kAdvanceOptions : kSetOptions, nullptr),
                            word, options)) {
      return false;
    }
  }
  if (options.action == Options::Action::kSet && !options.time) {
    launch::complain("set needs a time, such as 2030-01-31T12:00:00Z, +1h or -1d");
    return false;
  }
  return true;
}

bool is_runnable(const Options &options) {
  if (*options.command == nullptr) {
    launch::complain("no program to run: see 'curfew warp --help'");
  } else if (options.no_jump && (options.manual || options.settle != 0)) {
    launch::complain("--no-jump doesn't go with ", options.manual ? "--manual" : "--settle",
                     ": give one of them");
  } else if (options.max == 0) {
    launch::complain("--max 0 leaves the program no time: give a longer duration, such as 1h");
  } else if (options.time && !is_in_range(options.time->resolve(real_wall_time()))) {
    launch::complain("bad time '", text::Shown{options.time->text}, "' for --start: ", kOutOfRange);
  } else {
    return true;
  }
  return false;
}

} // namespace

bool parse_options(int argc, char **argv, Options &options) {
  if (const std::string_view first = argc > 1 ? argv[1] : "";
      first == "advance" || first == "set") {
    options.action = first == "set" ? Options::Action::kSet : Options::Action::kAdvance;
    return parse_request(argc, argv, options);
  }
  while (optind < argc) {
    const char *word = argv[optind];
    const int code = getopt_long(argc, argv, "+:hvV", kRunOptions, nullptr);
    if (code == -1) {
      break;
    }
    if (!take_option(code, word, options)) {
      return false;
    }
  }
  options.command = argv + optind;
  return options.action != Options::Action::kRun || is_runnable(options);
}

} // namespace curfew::warp
