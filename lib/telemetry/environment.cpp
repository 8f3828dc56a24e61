#include "telemetry/environment.h"

#include "telemetry/address.h"
#include "telemetry/registry.h"

#include <strings.h>

namespace curfew::telemetry {
namespace {

struct Request {
  int format = CURFEW_FORMAT_LOGFMT;
  uint64_t flags = 0;
  int fd = STDERR_FILENO;
  const char *path = nullptr;
  bool off = false;
};

bool is_any(std::string_view word, std::initializer_list<std::string_view> spellings) {
  return std::ranges::any_of(spellings, [&](std::string_view known) {
    return word.size() == known.size() && strncasecmp(word.data(), known.data(), word.size()) == 0;
  });
}

bool apply_stream(std::string_view word, Request &request) {
  const bool is_stdout = is_any(word, {"stdout"});
  request.fd = is_stdout ? STDOUT_FILENO : request.fd;
  return is_stdout || is_any(word, {"stderr", ""});
}

bool apply_word(std::string_view word, Request &request) {
  if (is_any(word, {"json"})) {
    request.format = CURFEW_FORMAT_JSON;
  } else if (is_any(word, {"otlp"})) {
    request.format = CURFEW_FORMAT_OTLP;
  } else if (is_any(word, {"starts"})) {
    request.flags |= CURFEW_SINK_STARTS;
  } else if (is_any(word, {"problems"})) {
    request.flags |= CURFEW_SINK_PROBLEMS;
  } else if (is_any(word, {"0", "off", "no", "false", "none"})) {
    request.off = true;
  } else {
    return is_any(word, {"logfmt", "1", "on", "yes", "true"}) || apply_stream(word, request);
  }
  return true;
}

// A misspelt word must not become the name of a file, so a path on its own needs a slash or a dot.
bool read_request(const char *text, Request &request) {
  for (const char *next = text;;) {
    const std::string_view word(next, std::strcspn(next, ",: \t\r\n"));
    if (!apply_word(word, request)) {
      request = {.path = text};
      return next == text && word.find_first_of("/.") != std::string_view::npos;
    }
    next += word.size();
    if (*next == '\0') {
      return true;
    }
    if (*next++ == ':') {
      request.path = apply_stream(next, request) ? nullptr : next;
      return true;
    }
  }
}

void complain(std::string_view variable, const char *value, std::string_view problem) {
  constexpr size_t kLongestShown = 256;
  Line line;
  line << "libcurfew: ignoring " << variable << "=";
  line.quote({value, strnlen(value, kLongestShown)});
  line << ": " << problem << "\n";
  kernel::sys(SYS_write, STDERR_FILENO, line.view().data(), line.view().size());
}

const char *traceparent_from_environment() {
  const char *text = secure_getenv("TRACEPARENT");
  if (text == nullptr || text[0] == '\0' || parse_traceparent(text)) {
    return text;
  }
  complain("TRACEPARENT", text, "expected 00-<32 hex digits>-<16 hex digits>-01");
  return nullptr;
}

} // namespace

TraceParent trace_of_process() {
  const char *text = secure_getenv("TRACEPARENT");
  return parse_traceparent(text != nullptr ? text : "").value_or(TraceParent{});
}

void add_log_from_environment() {
  const char *text = secure_getenv("CURFEW_LOG");
  if (text == nullptr || text[0] == '\0') {
    return;
  }
  Request request;
  const bool readable = read_request(text, request);
  if (request.path != nullptr && is_address(request.path)) {
    complain("CURFEW_LOG", text,
             "that is a network address, and logs go to files: use otlp:FILE, and have an "
             "OpenTelemetry Collector read it (otlpjsonfile); or put ./ before a file's name");
    return;
  }
  if (!readable) {
    complain("CURFEW_LOG", text, "use logfmt, json or otlp, as in json,problems:/tmp/curfew.log");
    return;
  }
  if (request.off) {
    return;
  }
  curfew_sink_opts options{};
  options.flags = request.flags;
  if (request.format == CURFEW_FORMAT_OTLP) {
    options.traceparent = traceparent_from_environment();
    if (const char *problem = resource_problem()) {
      complain(kResourceVariable, secure_getenv(kResourceVariable), problem);
    }
  }
  const curfew_sink sink = add_sink(make_log(request.path, request.fd, request.format, options));
  if (sink < 0) {
    complain("CURFEW_LOG", text, std::strerror(static_cast<int>(-sink)));
  }
}

} // namespace curfew::telemetry
