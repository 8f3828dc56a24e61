#include "options.h"

#include "output/messages.h"
#include "time/duration_text.h"

#include <charconv>
#include <cstring>
#include <getopt.h>

namespace curfew::command {
namespace {

constexpr const char *kScopesHelp = R"text(Usage: curfew scopes [OPTION]... PID
List the open scopes of a running process, thread by thread, with the most overdue first.
It reads the process's memory, and needs the right to: that of a debugger.

Options:
  -s, --stack       add the stack of each thread that is blocked
  -j, --json        write one line of JSON for each look
  -w, --watch       look again and again, until the process ends or Ctrl-C
  -i, --interval D  how often, with --watch (1s)
  -h, --help        show this help
  -V, --version     show the version

D is a duration such as 250ms, 1.5s or 1h30m.
Exit status: 0 if the scopes were listed, overdue or not; otherwise 125.

Examples:
  curfew scopes "$(pidof gateway)"
  curfew scopes --watch --stack 4211
  curfew scopes --json 4211 | jq .overdue
)text";

constexpr option kScopesOptions[] = {{"stack", no_argument, nullptr, 's'},
                                     {"json", no_argument, nullptr, 'j'},
                                     {"watch", no_argument, nullptr, 'w'},
                                     {"interval", required_argument, nullptr, 'i'},
                                     {"help", no_argument, nullptr, 'h'},
                                     {"version", no_argument, nullptr, 'V'},
                                     {}};

int refuse(const char *what, const char *word) {
  say("%s %s: see 'curfew scopes --help'", what, Quoted(word).c_str());
  return kExitFailure;
}

std::optional<int> read_pid(int count, char **words, ScopesOptions &options) {
  if (count == 0) {
    say("missing PID: see 'curfew scopes --help'");
    return kExitFailure;
  }
  if (count > 1) {
    return refuse("it takes one PID, not also", words[1]);
  }
  const char *end = words[0] + std::strlen(words[0]);
  if (std::from_chars(words[0], end, options.pid).ptr != end || options.pid <= 0) {
    return refuse("bad PID", words[0]);
  }
  return std::nullopt;
}

} // namespace

std::optional<int> read_scopes_options(int argc, char **argv, ScopesOptions &options) {
  bool has_interval = false;
  for (int letter = 0;
       (letter = getopt_long(argc, argv, ":sjwi:hV", kScopesOptions, nullptr)) != -1;) {
    switch (letter) {
    case 's':
      options.stack = true;
      break;
    case 'j':
      options.json = true;
      break;
    case 'w':
      options.watch = true;
      break;
    case 'i':
      has_interval = true;
      options.interval = time::parse_duration(optarg).value;
      if (options.interval <= 0 || options.interval == time::kForever) {
        say("bad interval %s: use 250ms, 1.5s or 1m", Quoted(optarg).c_str());
        return kExitFailure;
      }
      break;
    case 'h':
    case 'V':
      std::fputs(letter == 'h' ? kScopesHelp : "curfew scopes " CURFEW_BUILD_VERSION "\n", stdout);
      return finish_output(0);
    case ':':
      return refuse("missing value for", argv[optind - 1]);
    default: {
      const char word[] = {'-', static_cast<char>(optopt), '\0'};
      return refuse("unknown option", optopt != 0 ? word : argv[optind - 1]);
    }
    }
  }
  if (has_interval && !options.watch) {
    say("--interval is for --watch: see 'curfew scopes --help'");
    return kExitFailure;
  }
  return read_pid(argc - optind, argv + optind, options);
}

} // namespace curfew::command
