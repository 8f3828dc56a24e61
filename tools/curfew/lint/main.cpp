// curfew lint: finds swallowed timeouts in C and C++ source.
#include "checks.h"
#include "commands.h"
#include "silence.h"

#include <cstdio>
#include <memory>
#include <stdexcept>

namespace curfew::lint {
namespace {

constexpr int kExitFindings = 1;
constexpr int kExitFailure = 125;

void say(const std::string &text) {
  std::fprintf(stderr, "curfew lint: %s\n", escaped(text).c_str());
}

void print_error(const Printer &printer, const Note &error) {
  if (error.where.file == nullptr) {
    say(error.text);
  } else {
    std::fprintf(stderr, "%s: error: %s\n", printer.position(error.where).c_str(),
                 escaped(error.text).c_str());
  }
}

// Prints the errors, and tells whether there were none.
bool compiles(CXTranslationUnit unit, const Printer &printer) {
  bool clean = true;
  for (unsigned i = 0; i < clang_getNumDiagnostics(unit); i++) {
    CXDiagnostic diagnostic = clang_getDiagnostic(unit, i);
    const Note error{place_of(clang_getDiagnosticLocation(diagnostic)),
                     take(clang_getDiagnosticSpelling(diagnostic))};
    // A build's flags may be GCC's.
    const bool foreign_flag =
        error.where.file == nullptr &&
        (error.text.starts_with("unknown argument") || error.text.starts_with("unsupported "));
    if (clang_getDiagnosticSeverity(diagnostic) >= CXDiagnostic_Error && !foreign_flag) {
      print_error(printer, error);
      clean = false;
    }
    clang_disposeDiagnostic(diagnostic);
  }
  return clean;
}

// False if the file couldn't be checked in full.
bool check_file(CXIndex index, const Command &command, const Options &options, Printer &printer) {
  std::vector<const char *> arguments(command.arguments.size());
  for (size_t i = 0; i < arguments.size(); i++) {
    arguments[i] = command.arguments[i].c_str();
  }
  std::error_code error;
  std::filesystem::current_path(command.directory, error);
  if (error || !std::filesystem::exists(command.file, error)) {
    say("can't check '" + command.file.native() +
        "': it or its build folder is missing; build first");
    return false;
  }
  CXTranslationUnit parsed = nullptr;
  clang_parseTranslationUnit2(index, nullptr, arguments.data(), static_cast<int>(arguments.size()),
                              nullptr, 0, CXTranslationUnit_None, &parsed);
  const std::unique_ptr<CXTranslationUnitImpl, void (*)(CXTranslationUnit)> owner(
      parsed, clang_disposeTranslationUnit);
  if (parsed == nullptr || !compiles(parsed, printer)) {
    say("can't check '" + command.file.native() +
        "': clang can't compile it; give the build's flags with -p or after --");
    return false;
  }

  const Unit unit(parsed);
  std::vector<Finding> findings = run_checks(unit);
  std::erase_if(findings,
                [&](const Finding &finding) { return options.disabled.contains(finding.check); });
  const std::vector<Note> problems = remove_silenced(parsed, findings);
  printer.print(std::move(findings));
  for (const Note &problem : problems) {
    print_error(printer, problem);
  }
  return problems.empty();
}

int run(int argc, char **argv) {
  const Options options = parse_options(argc, argv);
  if (options.answered) {
    return 0;
  }
  Printer printer(std::filesystem::current_path());
  const std::unique_ptr<void, void (*)(void *)> index(clang_createIndex(0, 0), clang_disposeIndex);
  bool complete = true;
  for (const Command &command : find_commands(options)) {
    complete = check_file(index.get(), command, options, printer) && complete;
  }
  if (!complete) {
    return kExitFailure;
  }
  return printer.found_any() ? kExitFindings : 0;
}

} // namespace

} // namespace curfew::lint

int main(int argc, char **argv) {
  try {
    return curfew::lint::run(argc, argv);
  } catch (const std::exception &error) {
    curfew::lint::say(error.what());
    return curfew::lint::kExitFailure;
  }
}
