#include "report.h"

#include "messages.h"
#include "signal_names.h"

#include <cinttypes>
#include <cstring>
#include <fcntl.h>

namespace curfew::command {
namespace {

const char *outcome_of(const Story &story) {
  if (story.limit != Limit::kNone) {
    return "timeout";
  }
  if (story.interrupted_by != 0) {
    return "interrupted";
  }
  constexpr const char *kByStatus[] = {"not_started", "exited", "signalled", "status_lost"};
  return kByStatus[story.result.status];
}

class Fields {
public:
  explicit Fields(FILE *out) : out_(out) {}

  FILE *begin(const char *name) {
    std::fprintf(out_, "%s\n  \"%s\": ", std::exchange(first_, false) ? "{" : ",", name);
    return out_;
  }

  void text(const char *name, const char *value) {
    begin(name);
    value != nullptr ? put_json(out_, value) : put_null();
  }

  void number(const char *name, bool present, int64_t value) {
    begin(name);
    present ? static_cast<void>(std::fprintf(out_, "%" PRId64, value)) : put_null();
  }

  void milliseconds(const char *name, time::Duration value) {
    begin(name);
    if (value == time::kForever) {
      put_null();
    } else {
      std::fprintf(out_, "%" PRId64 ".%03" PRId64, value / time::kMillisecond,
                   value % time::kMillisecond / time::kMicrosecond);
    }
  }

  void signal(const char *name, int value) {
    text(name, value != 0 ? SignalName(value).c_str() : nullptr);
  }

  void flag(const char *name, bool value) { std::fputs(value ? "true" : "false", begin(name)); }

private:
  void put_null() { std::fputs("null", out_); }

  FILE *out_;
  bool first_ = true;
};

void put_victim(FILE *out, const Resident &resident, int signal) {
  std::fprintf(out, R"(    {"pid": %d, "ppid": %d, "signal": "%s", "command": [)", resident.pid,
               resident.stat.parent, SignalName(signal).c_str());
  const char *separator = "";
  resident.for_each_word([&](std::string_view word) {
    std::fputs(std::exchange(separator, ", "), out);
    put_json(out, word);
  });
  std::fputs("]}", out);
}

// Each is listed once, with the last signal that it got.
void put_victims(FILE *out, const Story &story) {
  bool any = false;
  const auto put = [&](const Resident &resident, int signal) {
    std::fputs(std::exchange(any, true) ? ",\n" : "[\n", out);
    put_victim(out, resident, signal);
  };
  for (const Resident &resident : story.signalled.residents()) {
    if (!story.killed.contains(resident.pid)) {
      put(resident, story.first_signal);
    }
  }
  for (const Resident &resident : story.killed.residents()) {
    put(resident, SIGKILL);
  }
  std::fputs(any ? "\n  ]" : "[]", out);
}

void put_story(FILE *out, const Story &story) {
  constexpr const char *kLimits[] = {nullptr, "total", "inherited", "idle", "alarm"};
  const curfew_process_result &result = story.result;
  Fields fields(out);
  fields.text("outcome", outcome_of(story));
  fields.text("limit", kLimits[static_cast<size_t>(story.limit)]);
  fields.milliseconds("limit_ms", story.budget);
  fields.milliseconds("elapsed_ms", result.elapsed);
  fields.number("exit_status", true, story.exit_status);
  fields.begin("command");
  for (char **word = story.command; *word != nullptr; ++word) {
    std::fputs(word == story.command ? "[" : ", ", out);
    put_json(out, *word);
  }
  std::fputc(']', out);
  fields.number("pid", result.pid != 0, result.pid);
  fields.number("exit_code", result.status == CURFEW_PROCESS_EXITED, result.exit_code);
  fields.signal("signal", result.signal);
  fields.signal("interrupted_by", story.interrupted_by);
  fields.text("error", story.start_error != 0 ? std::strerror(-story.start_error) : nullptr);
  fields.flag("kill_needed", (result.flags & CURFEW_PROCESS_KILL_NEEDED) != 0);
  fields.flag("survivors", (result.flags & CURFEW_PROCESS_SURVIVORS) != 0);
  put_victims(fields.begin("killed"), story);
  std::fputs("\n}\n", out);
}

// Opening such a name afresh would empty a file that the stream has been redirected to.
int stream_named(std::string_view path) {
  if (path == "-" || path == "/dev/stdout" || path == "/dev/fd/1") {
    return STDOUT_FILENO;
  }
  return path == "/dev/stderr" || path == "/dev/fd/2" ? STDERR_FILENO : -1;
}

} // namespace

bool ReportFile::open(const char *path) {
  path_ = path;
  if (path == nullptr) {
    return true;
  }
  const int stream = stream_named(path);
  constexpr int kFlags = O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOCTTY;
  const int fd = stream >= 0 ? fcntl(stream, F_DUPFD_CLOEXEC, 0) : ::open(path, kFlags, 0666);
  file_ = std::move(*kernel::adopt_internal(fd >= 0 ? fd : -errno));
  return file_ || fail();
}

bool ReportFile::write(const Story &story) {
  if (!file_) {
    return true;
  }
  FILE *out = fdopen(file_.release(), "w");
  if (out == nullptr) {
    return fail();
  }
  put_story(out, story);
  const bool written = std::ferror(out) == 0;
  return (std::fclose(out) == 0 && written) || fail();
}

bool ReportFile::fail() const {
  const int error = errno;
  say("can't write the report to %s: %s", Quoted(path_).c_str(), std::strerror(error));
  return false;
}

} // namespace curfew::command
