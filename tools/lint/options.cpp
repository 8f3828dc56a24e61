#include "options.h"

#include <cstdio>
#include <stdexcept>

namespace curfew::lint {
namespace {

constexpr char kHelp[] = R"(Usage: curfew lint [OPTION]... [PATH]... [-- COMPILER-FLAG...]
Find swallowed timeouts in C and C++ source.

Each PATH is a file or a folder. With none, every file in compile_commands.json is read.

Options:
  -p, --database PATH  compile_commands.json, or its folder; by default it is looked for
                       in . and ./build, and then likewise in each folder above
  --disable CHECKS     leave these checks out, with commas between them
  -h, --help           show this
  -V, --version        show the version

Checks:
  dropped-timeout      a result that can report a timeout is thrown away
  scope-not-left       some path through a function doesn't leave a scope
  swallowed-expiry     catch (...) inside a scope doesn't pass the expiry on
  blocking-in-scope    a plain blocking call inside a scope ignores its deadline
  blocking-in-timer    a timer callback or observer blocks

To silence a finding, put a comment on its line or above: curfew-lint: ignore(CHECK)
Exit status: 0 if nothing is found, 1 for findings, 125 if something couldn't be checked.
)";

} // namespace

Options parse_options(int argc, char **argv) {
  Options options;
  for (int i = 1; i < argc; i++) {
    const std::string word = argv[i];
    const std::string name = word.substr(0, word.find('='));
    const auto value = [&]() -> std::string {
      if (name != word) {
        return word.substr(name.size() + 1);
      }
      if (i + 1 == argc) {
        throw std::runtime_error(word + " needs a value: see curfew lint --help");
      }
      return argv[++i];
    };
    if (word == "--") {
      options.flags.emplace(argv + i + 1, argv + argc);
      break;
    }
    if (word == "-h" || word == "--help" || word == "-V" || word == "--version") {
      const bool help = word == "-h" || word == "--help";
      std::fputs(help ? kHelp : "curfew lint " CURFEW_BUILD_VERSION "\n", stdout);
      options.answered = true;
      break;
    }
    if (name == "-p" || name == "--database") {
      options.database = value();
    } else if (name == "--disable") {
      options.disabled.merge(parse_checks(value()));
    } else if (word.starts_with('-')) {
      throw std::runtime_error("unknown option '" + word + "': compiler flags go after --");
    } else {
      options.paths.emplace_back(word);
    }
  }
  return options;
}

} // namespace curfew::lint
