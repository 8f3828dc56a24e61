#include "silence.h"

#include <algorithm>
#include <climits>
#include <stdexcept>

namespace curfew::lint {
namespace {

constexpr std::string_view kMarker = "curfew-lint:";

struct Silence {
  unsigned first_line;
  unsigned last_line;
  std::set<Check> checks; // all of them if empty
};

// `rest` is what follows the marker.
Silence parse(std::string_view rest, unsigned first_line, unsigned last_line) {
  const auto skip_blanks = [&] {
    rest.remove_prefix(std::min(rest.find_first_not_of(" \t"), rest.size()));
  };
  skip_blanks();
  const std::string_view word =
      rest.substr(0, rest.find_first_not_of("abcdefghijklmnopqrstuvwxyz-"));
  if (word != "ignore" && word != "ignore-file") {
    throw std::runtime_error(
        "after 'curfew-lint:', write ignore, ignore(CHECK) or ignore-file(CHECK)");
  }
  Silence silence =
      word == "ignore" ? Silence{first_line, last_line, {}} : Silence{0, UINT_MAX, {}};
  rest.remove_prefix(word.size());
  skip_blanks();
  if (rest.starts_with('(')) {
    if (rest.find(')') == std::string_view::npos) {
      throw std::runtime_error("the list of checks has no ')'");
    }
    silence.checks = parse_checks(rest.substr(1, rest.find(')') - 1));
  }
  return silence;
}

std::vector<Silence> read_comments(CXTranslationUnit unit, CXFile file,
                                   std::vector<Note> &problems) {
  size_t size = 0;
  clang_getFileContents(unit, file, &size);
  CXToken *tokens = nullptr;
  unsigned count = 0;
  clang_tokenize(
      unit,
      clang_getRange(clang_getLocationForOffset(unit, file, 0),
                     clang_getLocationForOffset(unit, file, static_cast<unsigned>(size))),
      &tokens, &count);
  const auto is_comment = [&](unsigned i) {
    return clang_getTokenKind(tokens[i]) == CXToken_Comment;
  };
  const auto place = [&](unsigned i) { return place_of(clang_getTokenLocation(unit, tokens[i])); };

  std::vector<Silence> silences;
  for (unsigned i = 0; i < count; i++) {
    const std::string text = is_comment(i) ? take(clang_getTokenSpelling(unit, tokens[i])) : "";
    const size_t marker = text.find(kMarker);
    if (marker == std::string::npos) {
      continue;
    }
    // After code it covers that line. Otherwise it covers the next line of code.
    unsigned code = i;
    if (i == 0 || place(i - 1).line != place(i).line) {
      while (code + 1 < count && is_comment(code)) {
        code++;
      }
    }
    try {
      silences.push_back(parse(std::string_view(text).substr(marker + kMarker.size()),
                               place(code).line, place(code).line));
    } catch (const std::runtime_error &error) {
      problems.push_back({place(i), error.what()});
    }
  }
  clang_disposeTokens(unit, tokens, count);
  return silences;
}

} // namespace

std::vector<Note> remove_silenced(CXTranslationUnit unit, std::vector<Finding> &findings) {
  std::vector<Note> problems;
  std::map<CXFile, std::vector<Silence>> by_file;
  std::erase_if(findings, [&](const Finding &finding) {
    const Node &node = *finding.node;
    const Place start = node.start();
    if (!by_file.contains(start.file)) {
      by_file[start.file] = read_comments(unit, start.file, problems);
    }
    // Any line of a call will do, but not one of a block inside it.
    const Node *block = node.find([](const Node &part) {
      return part.kind == CXCursor_LambdaExpr || part.kind == CXCursor_CompoundStmt;
    });
    const unsigned last_line = block != nullptr ? block->start().line : node.end().line;
    return std::ranges::any_of(by_file[start.file], [&](const Silence &silence) {
      return silence.first_line <= std::max(last_line, start.line) &&
             silence.last_line >= start.line &&
             (silence.checks.empty() || silence.checks.contains(finding.check));
    });
  });
  return problems;
}

} // namespace curfew::lint
