#include "precompiled.h"

#include <algorithm>

namespace curfew::lint {
namespace {

namespace fs = std::filesystem;

// Meson puts NAME.gch in a folder on the include path, where NAME itself isn't.
std::string header_for(const std::string &name, const Command &command, const Precompiled &known) {
  std::vector<fs::path> folders{command.directory};
  for (const std::string &word : command.arguments) {
    if (word.starts_with("-I")) {
      folders.push_back(command.directory / word.substr(2));
    }
  }
  for (const fs::path &folder : folders) {
    std::error_code ignored;
    if (const auto found = known.find(fs::weakly_canonical(folder / (name + ".gch")));
        found != known.end() && !fs::exists(folder / name, ignored)) {
      return found->second;
    }
  }
  return name;
}

} // namespace

bool note_precompiled(const Command &command, Precompiled &known) {
  const auto flag = std::ranges::find(command.arguments, "-o");
  const fs::path output = command.arguments.end() - flag > 1 ? flag[1] : "";
  if (output.extension() != ".gch" && output.extension() != ".pch") {
    return false;
  }
  known.emplace(fs::weakly_canonical(command.directory / output), command.file);
  return true;
}

void use_headers_themselves(Command &command, const Precompiled &known) {
  const std::vector<std::string> &words = command.arguments;
  std::vector<std::string> kept;
  // Past the driver, which would look for NAME.gch again.
  const auto include = [&](const std::string &name) {
    kept.insert(kept.end(), {"-Xclang", "-include", "-Xclang", name});
  };
  for (size_t i = 0; i < words.size(); i++) {
    const size_t step = words[i] == "-Xclang" ? 2 : 1;
    const size_t last = i + 2 * step - 1;
    const std::string flag = last < words.size() ? words[i + step - 1] : "";
    if (flag == "-include") {
      include(header_for(words[last], command, known));
      i = last;
    } else if (flag == "-include-pch") {
      const auto found = known.find(fs::weakly_canonical(command.directory / words[last]));
      if (found != known.end()) {
        include(found->second);
      }
      i = last;
    } else {
      kept.push_back(words[i]);
    }
  }
  command.arguments = std::move(kept);
}

} // namespace curfew::lint
