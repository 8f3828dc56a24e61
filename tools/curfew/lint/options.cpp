#include "options.h"

#include <cstdio>
#include <getopt.h>
#include <stdexcept>

namespace curfew::lint {
namespace {

constexpr char kHelp[] = R"(Usage: curfew lint [OPTION]... [PATH]... [-- COMPILER-FLAG...]
Find swallowed timeouts in C and C++ source.

Each PATH is a file or a folder. With none, every file in compile_commands.json is read.

Options:
  -p, --database PATH  compile_commands.json, or its folder; by default it is looked for
                       in . and ./build, and then likewise in each folder above
      --disable LIST   leave these checks out, with commas between them
  -h, --help           show this help
  -V, --version        show the version

Checks:
  dropped-timeout      a result that can report a timeout is thrown away
  scope-not-left       some path through a function doesn't leave a scope
  swallowed-expiry     catch (...) inside a scope doesn't pass the expiry on
  blocking-in-scope    a plain blocking call inside a scope ignores its deadline
  blocking-in-timer    a timer callback or observer blocks
  endless-retry        a loop tries again for ever once its scope has stopped
  wrong-error-test     a result is compared with -1 or a positive errno
  left-out-of-order    a scope is left while an inner one is open

To silence a finding, put a comment on its line or above: curfew-lint: ignore(CHECK)
Exit status: 0 if nothing is found, 1 for findings, 125 if something couldn't be checked.

Examples:
  curfew lint -p build
  curfew lint server.c -- -Iinclude -D_GNU_SOURCE
)";

enum : int { kPath = 1, kDisable = 256 };

constexpr option kLongOptions[] = {{"database", required_argument, nullptr, 'p'},
                                   {"disable", required_argument, nullptr, kDisable},
                                   {"help", no_argument, nullptr, 'h'},
                                   {"version", no_argument, nullptr, 'V'},
                                   {}};

} // namespace

Options parse_options(int argc, char **argv) {
  Options options;
  while (optind < argc) {
    const std::string word = argv[optind];
    const int code = getopt_long(argc, argv, "-:p:hV", kLongOptions, nullptr);
    switch (code) {
    case -1:
      options.flags.emplace(argv + optind, argv + argc);
      return options;
    case kPath:
      options.paths.emplace_back(optarg);
      break;
    case 'p':
      options.database = optarg;
      break;
    case kDisable:
      options.disabled.merge(parse_checks(optarg));
      break;
    case 'h':
    case 'V':
      std::fputs(code == 'h' ? kHelp : "curfew lint " CURFEW_BUILD_VERSION "\n", stdout);
      flush_output();
      options.answered = true;
      return options;
    default:
      throw std::runtime_error(
          (code == ':' ? '\'' + word + "' needs a value"
                       : "unknown option '" + word + "' (compiler flags go after --)") +
          ": see 'curfew lint --help'");
    }
  }
  return options;
}

} // namespace curfew::lint
