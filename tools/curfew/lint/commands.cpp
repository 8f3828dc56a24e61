#include "commands.h"

#include "precompiled.h"

#include <algorithm>
#include <clang-c/CXCompilationDatabase.h>
#include <memory>
#include <stdexcept>

namespace curfew::lint {
namespace {

namespace fs = std::filesystem;

constexpr char kDatabaseName[] = "compile_commands.json";

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool is_source(const fs::path &file) {
  return is_one_of(file.extension().native(), {".c", ".cc", ".cpp", ".cxx", ".c++", ".C"});
}

bool is_inside(const fs::path &file, const fs::path &folder) {
  const fs::path way = file.lexically_relative(folder);
  return !way.empty() && *way.begin() != "..";
}

std::optional<fs::path> search_upwards(fs::path folder) {
  for (;; folder = folder.parent_path()) {
    for (const fs::path &candidate : {folder, folder / "build"}) {
      std::error_code ignored;
      if (fs::exists(candidate / kDatabaseName, ignored)) {
        return candidate;
      }
    }
    if (folder == folder.root_path()) {
      return std::nullopt;
    }
  }
}

std::optional<fs::path> locate_database(const Options &options) {
  if (options.database) {
    const fs::path given = fs::absolute(*options.database);
    const fs::path folder = given.filename() == kDatabaseName ? given.parent_path() : given;
    if (!fs::exists(folder / kDatabaseName)) {
      throw std::runtime_error("there is no '" + (folder / kDatabaseName).native() +
                               "': Meson writes one, and so does CMake with "
                               "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON");
    }
    return folder;
  }
  if (options.flags && !options.paths.empty()) {
    return std::nullopt;
  }
  const std::optional<fs::path> near = search_upwards(fs::current_path());
  return near || options.paths.empty() ? near
                                       : search_upwards(fs::weakly_canonical(options.paths[0]));
}

// Drops the compiler's name, and the flags with which reading a file would write another.
std::vector<std::string> for_reading(const std::vector<std::string> &words) {
  std::vector<std::string> kept;
  for (size_t i = 1; i < words.size(); i++) {
    const std::string &word = words[i];
    if (is_one_of(word, {"-o", "-MF", "-MT", "-MQ", "-MJ", "--serialize-diagnostics"})) {
      i++;
    } else if (!word.starts_with("-M") && !word.starts_with("-Wp,-M") &&
               !word.starts_with("-save-temps")) {
      kept.push_back(word);
    }
  }
  return kept;
}

std::vector<Command> read_database(const fs::path &folder) {
  CXCompilationDatabase_Error error{};
  const std::unique_ptr<void, void (*)(void *)> database(
      clang_CompilationDatabase_fromDirectory(folder.c_str(), &error),
      clang_CompilationDatabase_dispose);
  if (error != CXCompilationDatabase_NoError) {
    throw std::runtime_error("can't read '" + (folder / kDatabaseName).native() + '\'');
  }
  const std::unique_ptr<void, void (*)(void *)> entries(
      clang_CompilationDatabase_getAllCompileCommands(database.get()),
      clang_CompileCommands_dispose);
  std::vector<Command> commands;
  std::set<fs::path> seen;
  Precompiled precompiled;
  for (unsigned i = 0; i < clang_CompileCommands_getSize(entries.get()); i++) {
    CXCompileCommand entry = clang_CompileCommands_getCommand(entries.get(), i);
    const fs::path directory = folder / take(clang_CompileCommand_getDirectory(entry));
    const fs::path file =
        fs::weakly_canonical(directory / take(clang_CompileCommand_getFilename(entry)));
    std::vector<std::string> words(clang_CompileCommand_getNumArgs(entry));
    for (unsigned word = 0; word < words.size(); word++) {
      words[word] = take(clang_CompileCommand_getArg(entry, word));
    }
    if (!note_precompiled({file, directory, words}, precompiled) && is_source(file) &&
        seen.insert(file).second) {
      commands.push_back({file, directory, for_reading(words)});
    }
  }
  for (Command &command : commands) {
    use_headers_themselves(command, precompiled);
  }
  return commands;
}

Command without_database(const fs::path &file) {
  const bool is_c = file.extension() == ".c" || file.extension() == ".h";
  return {file,
          fs::current_path(),
          {"-x", is_c ? "c" : "c++", is_c ? "-std=gnu17" : "-std=gnu++20", file}};
}

std::vector<Command> select(const fs::path &given, const std::vector<Command> &known,
                            bool has_database) {
  std::error_code error;
  const fs::path path = fs::canonical(given, error);
  if (error) {
    throw std::runtime_error("can't read '" + given.native() + "': " + error.message());
  }
  std::vector<Command> chosen;
  std::ranges::copy_if(known, std::back_inserter(chosen),
                       [&](const Command &command) { return is_inside(command.file, path); });
  if (chosen.empty() && !fs::is_directory(path)) {
    chosen.push_back(without_database(path));
  } else if (!has_database) {
    for (const fs::directory_entry &entry : fs::recursive_directory_iterator(path)) {
      if (entry.is_regular_file() && is_source(entry.path())) {
        chosen.push_back(without_database(entry.path()));
      }
    }
  }
  if (chosen.empty()) {
    throw std::runtime_error(
        std::string(has_database ? "compile_commands.json names" : "there is") +
        " no C or C++ file in '" + given.native() + '\'');
  }
  return chosen;
}

} // namespace

std::vector<Command> find_commands(const Options &options) {
  const std::optional<fs::path> database = locate_database(options);
  const std::vector<Command> known = database ? read_database(*database) : std::vector<Command>();
  if (options.paths.empty() && known.empty()) {
    throw std::runtime_error(
        database ? '\'' + (*database / kDatabaseName).native() + "' names no C or C++ file"
                 : "found no compile_commands.json: give its folder with -p, or name the files");
  }
  std::map<fs::path, Command> by_file;
  for (const fs::path &path : options.paths.empty() ? std::vector<fs::path>{"/"} : options.paths) {
    for (const Command &command : select(path, known, database.has_value())) {
      by_file.emplace(command.file, command);
    }
  }

  // The headers that were installed with this program come last, in case no flag finds any.
  std::error_code ignored;
  const fs::path include = fs::read_symlink("/proc/self/exe", ignored).parent_path() /
                           CURFEW_INCLUDEDIR_FROM_SUBCOMMANDS;
  std::vector<std::string> extra = options.flags.value_or(std::vector<std::string>());
  extra.insert(extra.end(), {"-w", "-idirafter", include});
  std::vector<Command> commands;
  for (auto &[file, command] : by_file) {
    command.arguments.insert(std::ranges::find(command.arguments, "--"), extra.begin(),
                             extra.end());
    commands.push_back(std::move(command));
  }
  return commands;
}

} // namespace curfew::lint
