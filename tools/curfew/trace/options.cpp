#include "options.h"

#include "failure.h"
#include "time/duration_text.h"

#include <charconv>
#include <getopt.h>

namespace curfew::trace {

const char *const kHelp = R"text(Usage: curfew trace [OPTION]... [-p PID | -- COMMAND [ARGUMENT]...]
Show the timeouts of a program that uses libcurfew, and how much of each budget it uses.
With neither PID nor COMMAND, watch every program that uses the installed library. Needs root.

What to watch:
  -p, --pid PID          a running process
  -f, --follow           its descendants too
  -l, --lib FILE         only the probes in this library or executable; may be repeated
  -d, --duration D       stop after this long

What to show:
  -s, --stack            the stack of each event
  -a, --all              every event, not only timeouts and other problems
  -q, --quiet            no events, only the table
  -j, --json             JSON lines
  -o, --output FILE      write here, not to standard output
      --prometheus FILE  keep the counts in FILE, for a textfile collector
  -i, --interval D       how often to refresh the table and that file (1s)

Counting with nothing running:
      --pin              leave the probes and maps in the kernel
      --unpin            remove them
      --pin-dir DIR      where they are pinned (/sys/fs/bpf/curfew)

  -v, --verbose          show the files that are probed, and libbpf's messages
  -h, --help             show this help
  -V, --version          show the version

D is a duration such as 250ms, 1.5s or 1h30m.
The exit status is the command's; or 125 if the tracer fails, 126 if the command can't be run, and
127 if it isn't found.

Examples:
  curfew trace -p "$(pidof gateway)" --stack
  curfew trace --json -o events.jsonl -- ./server --port 8080
  curfew trace --pin && bpftool map dump name curfew_outcomes
)text";

namespace {

enum : int { kPrometheus = 256, kPin, kUnpin, kPinFolder };

constexpr option kLongOptions[] = {{"pid", required_argument, nullptr, 'p'},
                                   {"follow", no_argument, nullptr, 'f'},
                                   {"lib", required_argument, nullptr, 'l'},
                                   {"duration", required_argument, nullptr, 'd'},
                                   {"stack", no_argument, nullptr, 's'},
                                   {"all", no_argument, nullptr, 'a'},
                                   {"quiet", no_argument, nullptr, 'q'},
                                   {"json", no_argument, nullptr, 'j'},
                                   {"output", required_argument, nullptr, 'o'},
                                   {"prometheus", required_argument, nullptr, kPrometheus},
                                   {"interval", required_argument, nullptr, 'i'},
                                   {"pin", no_argument, nullptr, kPin},
                                   {"unpin", no_argument, nullptr, kUnpin},
                                   {"pin-dir", required_argument, nullptr, kPinFolder},
                                   {"verbose", no_argument, nullptr, 'v'},
                                   {"help", no_argument, nullptr, 'h'},
                                   {"version", no_argument, nullptr, 'V'},
                                   {}};

[[noreturn]] void refuse(const std::string &problem) {
  throw Failure(problem + ": see 'curfew trace --help'");
}

int read_pid(std::string_view text) {
  int pid = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), pid);
  if (error != std::errc() || end != text.end() || pid <= 0) {
    throw Failure("bad process id " + shown(text) + ": give one positive number");
  }
  return pid;
}

time::Duration read_duration(std::string_view text) {
  const auto [duration, problem] = time::parse_duration(text);
  if (problem != nullptr || duration < time::kMillisecond) {
    throw Failure("bad duration " + shown(text) + ": " +
                  (problem != nullptr ? problem : "use 1ms or more"));
  }
  return duration;
}

std::string read_path(const char *text) {
  if (text[0] == '\0') {
    refuse("a file's name is empty");
  }
  return text;
}

void choose(Options &options, Options::Action action) {
  if (options.action != Options::Action::kTrace && options.action != action) {
    refuse("--pin and --unpin don't go together");
  }
  options.action = action;
}

void apply(int code, Options &options) {
  options.follow |= code == 'f';
  options.stack |= code == 's';
  options.all |= code == 'a';
  options.quiet |= code == 'q';
  options.json |= code == 'j';
  options.verbose |= code == 'v';
  switch (code) {
  case 'p':
    if (options.pid != 0) {
      refuse("give only one PID");
    }
    options.pid = read_pid(optarg);
    break;
  case 'l':
    options.libraries.push_back(read_path(optarg));
    break;
  case 'd':
    options.duration = read_duration(optarg);
    break;
  case 'i':
    options.interval = read_duration(optarg);
    break;
  case 'o':
    options.output = read_path(optarg);
    break;
  case kPrometheus:
    options.prometheus = read_path(optarg);
    break;
  case kPinFolder:
    options.pin_folder = read_path(optarg);
    break;
  case kPin:
  case kUnpin:
    choose(options, code == kPin ? Options::Action::kPin : Options::Action::kUnpin);
    break;
  default:
    break;
  }
}

void check_together(const Options &options) {
  const bool has_command = options.command != nullptr;
  const bool has_target = options.pid != 0 || has_command;
  const bool pins = options.action == Options::Action::kPin;
  const bool reports = options.json || !options.output.empty() || !options.prometheus.empty();
  const std::pair<bool, const char *> mistakes[] = {
      {options.pid != 0 && has_command, "give a PID or a command, not both"},
      {options.follow && !has_target, "--follow needs a PID or a command"},
      {has_command && options.duration != time::kForever,
       "--duration doesn't go with a command; 'curfew run' gives that a limit"},
      {options.action == Options::Action::kUnpin && has_target, "--unpin takes no PID or command"},
      {(options.stack || options.all) && (pins || options.quiet),
       "--stack and --all show events, which --pin and --quiet leave out"},
      {pins && !has_command && (reports || options.duration != time::kForever),
       "--pin without a command returns at once, with nothing to report"}};
  for (const auto &[made, problem] : mistakes) {
    if (made) {
      refuse(problem);
    }
  }
}

} // namespace

Options read_options(int argc, char **argv) {
  Options options;
  opterr = 0;
  for (;;) {
    const char *word = argv[optind];
    const int code = getopt_long(argc, argv, "+:p:fl:d:saqjo:i:vhV", kLongOptions, nullptr);
    if (code == -1) {
      break;
    }
    if (code == 'h' || code == 'V') {
      options.action = code == 'h' ? Options::Action::kHelp : Options::Action::kVersion;
      return options;
    }
    if (code == '?' || code == ':') {
      refuse(code == '?' ? "unknown option " + shown(word) : shown(word) + " needs a value");
    }
    apply(code, options);
  }
  options.command = optind < argc ? argv + optind : nullptr;
  if (options.command == nullptr && std::string_view(argv[argc - 1]) == "--") {
    refuse("there is no command after --");
  }
  check_together(options);
  return options;
}

} // namespace curfew::trace
