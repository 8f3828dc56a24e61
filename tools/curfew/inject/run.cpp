#include "run.h"

#include "kernel/fd.h"
#include "launch/child.h"
#include "preload/text/messages.h"
#include "preload/rules/spelling.h"
#include "preload/rules/waits.h"

#include <cerrno>
#include <cstring>
#include <sys/mman.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

// The most that the kernel passes to a program in one variable.
constexpr size_t kLongestVariable = size_t{128} * 1024 - 32;

constinit std::FILE *report = nullptr;

int fail(const char *what) {
  launch::complain(what, ": ", std::strerror(errno));
  return launch::kLauncherFailed;
}

void print_table(const rules::Waits &waits, const rules::Settings &settings) {
  std::FILE *log = settings.log[0] != '\0' ? std::fopen(settings.log.data(), "ae") : nullptr;
  report = log != nullptr ? log : stderr;
  waits.print([](std::string_view line) {
    std::fprintf(report, "%.*s\n", static_cast<int>(line.size()), line.data());
  });
  if (log != nullptr && std::fclose(log) != 0) {
    fail("can't write the table to the log");
  }
}

bool pass_on(const rules::Settings &settings) {
  static constinit std::array<char, kLongestVariable> buffer{};
  text::Writer words(buffer);
  rules::print_words(settings, words);
  errno = E2BIG;
  if (words.cut_short() || setenv(rules::kVariable, words.c_str(), 1) != 0) {
    fail("can't pass the rules on");
    return false;
  }
  return true;
}

} // namespace

int become(char **command, const rules::Settings &settings) {
  return pass_on(settings) ? launch::become(command) : launch::kLauncherFailed;
}

int observe(char **command, rules::Settings &settings) {
  // The table has no name, so it goes with the last process that has it, however that ends. The
  // shim opens it through /proc, which leaves the program's own fds as they were.
  const kernel::UniqueFd fd(
      kernel::adopt_internal(memfd_create("curfew-waits", MFD_CLOEXEC))->release());
  void *memory =
      fd && ftruncate(fd.get(), sizeof(rules::Waits)) == 0
          ? mmap(nullptr, sizeof(rules::Waits), PROT_READ | PROT_WRITE, MAP_SHARED, fd.get(), 0)
          : MAP_FAILED;
  if (memory == MAP_FAILED) {
    return fail("can't make the table of waits");
  }
  auto &waits = *static_cast<rules::Waits *>(memory);
  waits.create();
  text::Writer(settings.table) << "/proc/" << static_cast<uint64_t>(getpid()) << "/fd/"
                               << static_cast<uint64_t>(fd.get());
  if (!pass_on(settings) || !launch::start_child(command)) {
    return launch::kLauncherFailed;
  }
  const int status = launch::await_child();
  print_table(waits, settings);
  return launch::end_as(status);
}

} // namespace curfew::inject
