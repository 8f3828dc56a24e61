#include "findings.h"

#include <algorithm>
#include <cstdio>
#include <stdexcept>
#include <tuple>

namespace curfew::lint {

std::set<Check> parse_checks(std::string_view list) {
  std::set<Check> checks;
  for (size_t from = 0; from <= list.size();) {
    const size_t to = std::min(list.find(',', from), list.size());
    std::string_view name = list.substr(from, to - from);
    name.remove_prefix(std::min(name.find_first_not_of(" \t"), name.size()));
    name = name.substr(0, name.find_last_not_of(" \t") + 1);
    const auto *found = std::ranges::find(kCheckNames, name);
    if (found == kCheckNames.end()) {
      std::string message = "unknown check '";
      message.append(name).append("': use");
      for (const std::string_view known : kCheckNames) {
        message.append(known == kCheckNames.front() ? " " : ", ").append(known);
      }
      throw std::runtime_error(message);
    }
    checks.insert(static_cast<Check>(found - kCheckNames.begin()));
    from = to + 1;
  }
  return checks;
}

std::string escaped(std::string_view text) {
  std::string safe;
  for (size_t i = 0; i < text.size(); i++) {
    const auto byte = [&](size_t at) {
      return at < text.size() ? static_cast<unsigned char>(text[at]) : 0xff;
    };
    // U+0080 to U+009F are controls too.
    const bool wide_control =
        (byte(i) == 0xc2 && byte(i + 1) < 0xa0) || (i > 0 && byte(i - 1) == 0xc2 && byte(i) < 0xa0);
    if (byte(i) < ' ' || byte(i) == 0x7f || wide_control) {
      char code[5];
      std::snprintf(code, sizeof code, "\\x%02x", static_cast<unsigned char>(text[i]));
      safe += code;
    } else {
      safe += text[i];
    }
  }
  return safe;
}

std::string Printer::position(const Place &place) const {
  std::error_code ignored;
  const std::filesystem::path full =
      std::filesystem::weakly_canonical(take(clang_getFileName(place.file)), ignored);
  const std::filesystem::path near = full.lexically_relative(home_);
  const bool inside = !near.empty() && *near.begin() != "..";
  return escaped((inside ? near : full).native()) + ':' + std::to_string(place.line) + ':' +
         std::to_string(place.column);
}

void Printer::print(std::vector<Finding> findings) {
  std::ranges::stable_sort(findings, {}, [](const Finding &finding) {
    const Place place = finding.node->start();
    return std::tuple(take(clang_getFileName(place.file)), place.offset);
  });
  for (const Finding &finding : findings) {
    std::string line = position(finding.node->start());
    line.append(": warning: ").append(escaped(finding.text));
    line.append(" [").append(kCheckNames[finding.check]).append("]");
    if (printed_.insert(line).second) {
      std::puts(line.c_str());
      for (const Note &note : finding.notes) {
        std::printf("%s: note: %s\n", position(note.where).c_str(), escaped(note.text).c_str());
      }
    }
  }
  std::fflush(stdout);
}

} // namespace curfew::lint
