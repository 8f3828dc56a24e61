#include "options.h"

#include "preload/launch/messages.h"
#include "preload/text/slices.h"
#include "time/duration_text.h"
#include "time/instant_text.h"

#include <getopt.h>
#include <utility>

namespace curfew::warp {

const char *const kHelp = R"(Usage: curfew warp [OPTION]... [--] PROGRAM [ARGUMENT]...
       curfew warp advance [--control PATH] [--patience D] [D]
Run a process tree on a virtual clock, which jumps to the next deadline whenever every thread in
the tree is blocked. D is a duration such as 250ms, 1.5s or 1h30m.

  --start TIME     start the wall clock at TIME: 2030-01-31T12:00:00Z, 2030-01-31 or 23:59
  --settle D       jump only after D of real idleness, to allow for peers outside the tree
  --manual         hold the clock still until `curfew warp advance` moves it
  --control PATH   make PATH a link through which `advance` works from outside the tree
  -h, --help       print this text
  -V, --version    print the version

`advance` moves the clock by D, or else to the next deadline. It wakes the waiters in order, and
returns when the tree is blocked again.

  --control PATH   the tree that was started with this PATH, not the caller's own
  --patience D     how long to wait for a busy thread before going on without it (5s)

The exit status is the program's; or 125 for bad options, 126 if the program can't be run, and 127
if it isn't found. `advance` exits with 1 if it has no D and nothing has a deadline.

Example: curfew warp -- sh -c 'sleep 3600; date'
)";

namespace {

enum : int { kStart = 256, kSettle, kManual, kControl, kPatience };

constexpr option kRunOptions[] = {{"start", required_argument, nullptr, kStart},
                                  {"settle", required_argument, nullptr, kSettle},
                                  {"manual", no_argument, nullptr, kManual},
                                  {"control", required_argument, nullptr, kControl},
                                  {"version", no_argument, nullptr, 'V'},
                                  {"help", no_argument, nullptr, 'h'},
                                  {}};
constexpr option kAdvanceOptions[] = {{"control", required_argument, nullptr, kControl},
                                      {"patience", required_argument, nullptr, kPatience},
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

bool read_start(std::string_view given, Options &options) {
  const time::ParsedInstant parsed = time::parse_instant(text::trim(given));
  const char *problem = parsed.problem;
  if (problem == nullptr) {
    options.start = time::to_wall(parsed.value, ::time(nullptr));
    problem = options.start->tv_sec < 0 ? "Linux's clock starts in 1970" : nullptr;
  }
  if (problem != nullptr) {
    launch::complain("bad time '", text::Shown{given}, "' for --start: ", problem);
  }
  return problem == nullptr;
}

bool take_option(int code, const char *word, Options &options) {
  switch (code) {
  case kStart:
    return read_start(optarg, options);
  case kSettle:
    return read_duration("--settle", optarg, options.settle);
  case kPatience:
    return read_duration("--patience", optarg, options.patience);
  case kManual:
    options.manual = true;
    return true;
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
    if (options.action == Options::Action::kAdvance && optopt >= '0' && optopt <= '9') {
      launch::complain("can't advance by '", text::Shown{word}, "': the clock only goes forward");
    } else {
      launch::complain("unknown option '", text::Shown{word}, "': see 'curfew warp --help'");
    }
    return false;
  }
}

} // namespace

bool parse_options(int argc, char **argv, Options &options) {
  const bool advancing = argc > 1 && std::string_view(argv[1]) == "advance";
  if (advancing) {
    options.action = Options::Action::kAdvance;
    optind = 2;
  }
  bool has_amount = false;
  while (optind < argc) {
    const char *word = argv[optind];
    const int code =
        getopt_long(argc, argv, "+:hV", advancing ? kAdvanceOptions : kRunOptions, nullptr);
    if (code != -1) {
      if (!take_option(code, word, options)) {
        return false;
      }
    } else if (!advancing || optind == argc) {
      break;
    } else if (std::exchange(has_amount, true)) {
      launch::complain("advance takes one duration, such as 1h30m; '", text::Shown{argv[optind]},
                       "' is a second one");
      return false;
    } else if (!read_duration("advance", argv[optind++], options.amount)) {
      return false;
    }
  }
  options.command = argv + optind;
  if (options.action == Options::Action::kRun && optind >= argc) {
    launch::complain("no program to run: see 'curfew warp --help'");
    return false;
  }
  return true;
}

} // namespace curfew::warp
