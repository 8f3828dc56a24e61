#include "report.h"

#include "inspect/threads.h"
#include "output/messages.h"
#include "output/signal_names.h"

#include <cinttypes>
#include <climits>
#include <cstring>
#include <fcntl.h>
#include <sys/stat.h>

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
  // The object's braces are indented by `indent`.
  Fields(FILE *out, int indent) : out_(out), indent_(indent) {}
  Fields(const Fields &) = delete;
  Fields &operator=(const Fields &) = delete;
  ~Fields() { std::fprintf(out_, "\n%*s}", indent_, ""); }

  FILE *begin(const char *name) {
    std::fprintf(out_, "%s\n%*s\"%s\": ", std::exchange(first_, false) ? "{" : ",", indent_ + 2, "",
                 name);
    return out_;
  }

  // A list of processes is begun, added to, and ended.
  void add_process(const Resident &resident, const char *key, const char *value) {
    if (resident.is_helper()) {
      return;
    }
    std::fprintf(out_, R"(%s%*s{"pid": %d, "ppid": %d, "%s": )",
                 std::exchange(listing_, true) ? ",\n" : "[\n", indent_ + 4, "", resident.pid,
                 resident.stat.parent, key);
    put_json(out_, value);
    const char *separator = R"(, "command": [)";
    resident.for_each_word([&](std::string_view word) {
      std::fputs(std::exchange(separator, ", "), out_);
      put_json(out_, word);
    });
    std::fputs("]}", out_);
  }

  void end_list() {
    std::exchange(listing_, false) ? std::fprintf(out_, "\n%*s]", indent_ + 2, "")
                                   : std::fputs("[]", out_);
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
  int indent_;
  bool first_ = true;
  bool listing_ = false;
};

void put_processes(Fields &fields, const Story &story) {
  // Each is listed once, with the last signal that it got.
  fields.begin("killed");
  for (const Resident &resident : story.signalled.residents()) {
    if (!story.killed.contains(resident.pid)) {
      fields.add_process(resident, "signal", SignalName(story.first_signal).c_str());
    }
  }
  for (const Resident &resident : story.killed.residents()) {
    fields.add_process(resident, "signal", "KILL");
  }
  fields.end_list();
  fields.begin("left_alive");
  for (const Resident &resident : story.left_alive.residents()) {
    fields.add_process(resident, "state", state_name(resident.stat.state));
  }
  fields.end_list();
}

// `command` is null for a try.
void put_story(Fields &fields, const Story &story, char **command) {
  const curfew_process_result &result = story.result;
  fields.text("outcome", outcome_of(story));
  fields.text("limit", name_of(story.limit));
  fields.milliseconds("limit_ms", story.budget);
  fields.milliseconds("elapsed_ms", result.elapsed);
  fields.number("exit_status", true, story.exit_status);
  if (command != nullptr) {
    FILE *out = fields.begin("command");
    for (char **word = command; *word != nullptr; ++word) {
      std::fputs(word == command ? "[" : ", ", out);
      put_json(out, *word);
    }
    std::fputc(']', out);
  }
  fields.number("pid", result.pid != 0, result.pid);
  fields.number("exit_code", result.status == CURFEW_PROCESS_EXITED, result.exit_code);
  fields.signal("signal", result.signal);
  fields.signal("interrupted_by", story.interrupted_by);
  fields.text("error", story.start_error != 0 ? std::strerror(-story.start_error) : nullptr);
  fields.milliseconds("user_ms", result.user_time);
  fields.milliseconds("system_ms", result.system_time);
  fields.number("peak_memory_bytes", true, static_cast<int64_t>(result.peak_memory));
  fields.flag("kill_needed", (result.flags & CURFEW_PROCESS_KILL_NEEDED) != 0);
  fields.flag("survivors", (result.flags & CURFEW_PROCESS_SURVIVORS) != 0);
  put_processes(fields, story);
}

// Returns an fd, or -errno.
int create(const char *path) {
  const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOCTTY, 0666);
  return fd >= 0 ? fd : -errno;
}

void make_folders_above(std::string_view path) {
  for (size_t end = path.find('/', 1); end != std::string_view::npos;
       end = path.find('/', end + 1)) {
    Text folder;
    std::fwrite(path.data(), 1, end, folder.file());
    mkdir(folder.c_str(), 0777);
  }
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
  if (stream >= 0) {
    file_.reset(fcntl(stream, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
    return file_ || fail();
  }
  // The working directory may itself be made anew.
  FILE *full = full_path_.emplace().file();
  if (char folder[PATH_MAX]; path[0] != '/' && getcwd(folder, sizeof folder) != nullptr) {
    std::fprintf(full, "%s/", folder);
  }
  std::fputs(path, full);
  file_ = std::move(*kernel::adopt_internal(create(path)));
  return file_ || fail();
}

void ReportFile::add_try(const Story &story) {
  if (!file_) {
    return;
  }
  user_time_ += story.result.user_time;
  system_time_ += story.result.system_time;
  peak_memory_ = std::max(peak_memory_, story.result.peak_memory);
  const bool first = !tries_;
  FILE *out = (first ? tries_.emplace() : *tries_).file();
  std::fputs(first ? "    " : ",\n    ", out);
  Fields fields(out, 4);
  put_story(fields, story, nullptr);
}

// The command may have removed the file or its folder, moved it, or written to it.
bool ReportFile::follow_path() {
  struct stat held {};
  if (!full_path_ || fstat(file_.get(), &held) != 0 || !S_ISREG(held.st_mode)) {
    return true;
  }
  const auto is_held = [&](const char *path) {
    struct stat named {};
    return stat(path, &named) == 0 && named.st_dev == held.st_dev && named.st_ino == held.st_ino;
  };
  // A folder above the working directory may be closed to us.
  if (is_held(full_path_->c_str()) || (errno == EACCES && is_held(path_))) {
    return ftruncate(file_.get(), 0) == 0;
  }
  make_folders_above(full_path_->view());
  file_ = std::move(*kernel::adopt_internal(create(full_path_->c_str())));
  return static_cast<bool>(file_);
}

bool ReportFile::write(char **command, Story story) {
  if (!file_) {
    return true;
  }
  FILE *out = follow_path() ? fdopen(file_.release(), "w") : nullptr;
  if (out == nullptr) {
    return fail();
  }
  story.result.user_time = user_time_;
  story.result.system_time = system_time_;
  story.result.peak_memory = peak_memory_;
  {
    Fields fields(out, 0);
    put_story(fields, story, command);
    std::fprintf(fields.begin("tries"), "[\n%s\n  ]", tries_ ? tries_->c_str() : "");
  }
  std::fputc('\n', out);
  const bool written = std::ferror(out) == 0;
  return (std::fclose(out) == 0 && written) || fail();
}

bool ReportFile::fail() const {
  const int error = errno;
  say("can't write the report to %s: %s", Quoted(path_).c_str(), std::strerror(error));
  return false;
}

} // namespace curfew::command
