#include "findings.h"

#include "telemetry/line.h"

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
  while (!text.empty()) {
    char32_t character = 0;
    const size_t length = telemetry::decode_utf8(text, character);
    const std::string_view bytes = text.substr(0, std::max<size_t>(length, 1));
    text.remove_prefix(bytes.size());
    if (length != 0 && !telemetry::is_control(character)) {
      safe += bytes;
      continue;
    }
    for (const char byte : bytes) {
      char code[5];
      std::snprintf(code, sizeof code, "\\x%02x", static_cast<unsigned char>(byte));
      safe += code;
    }
  }
  return safe;
}

void flush_output() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    throw std::system_error(errno, std::generic_category(), "can't write to standard output");
  }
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
  flush_output();
}

} // namespace curfew::lint
