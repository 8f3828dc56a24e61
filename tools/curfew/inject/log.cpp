#include "log.h"

#include "preload/text/messages.h"

namespace curfew::inject {
namespace {

constinit std::FILE *destination = nullptr;

void put_line(std::string_view line) {
  std::fprintf(destination, "%.*s\n", static_cast<int>(line.size()), line.data());
}

template <class Write> void with_log(const rules::Settings &settings, Write write) {
  std::FILE *log = settings.log[0] != '\0' ? std::fopen(settings.log.data(), "ae") : nullptr;
  destination = log != nullptr ? log : stderr;
  write();
  if (log != nullptr && std::fclose(log) != 0) {
    launch::complain("can't write to the log: ", std::strerror(errno));
  }
}

} // namespace

LogLine::LogLine(std::string_view program, pid_t pid) {
  *this << "curfew: " << text::Shown{program} << "[" << static_cast<uint64_t>(pid) << "]: ";
}

void LogLine::send(const rules::Settings &settings) const {
  with_log(settings, [&] { put_line(view()); });
}

void print_table(const rules::Waits &waits, const rules::Settings &settings) {
  with_log(settings, [&] { waits.print(put_line); });
}

} // namespace curfew::inject
