#include "prometheus.h"

#include "failure.h"
#include "kernel/fd.h"
#include "telemetry/address.h"

#include <fcntl.h>
#include <filesystem>
#include <map>
#include <sstream>
#include <sys/stat.h>
#include <unistd.h>

namespace curfew::trace {
namespace {

// The format has three escapes, and one byte that isn't UTF-8 makes a collector refuse the file.
std::string label_value(std::string_view text) {
  std::string value = "\"";
  while (!text.empty()) {
    char32_t character = 0;
    const size_t length = telemetry::decode_utf8(text, character);
    if (text[0] == '"' || text[0] == '\\' || text[0] == '\n') {
      value += {'\\', text[0] == '\n' ? 'n' : text[0]};
    } else {
      value += length == 0 || telemetry::is_control(character) ? "\uFFFD" : text.substr(0, length);
    }
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return value + "\"";
}

// Names that differ only in what was replaced make one series.
using Series = std::multimap<std::string, const Row *>;

template <class Pick> uint64_t sum(const Series &series, const std::string &labels, Pick pick) {
  uint64_t total = 0;
  for (auto [next, end] = series.equal_range(labels); next != end; ++next) {
    total += pick(*next->second);
  }
  return total;
}

template <class Use> void for_each_labels(const Series &series, Use use) {
  for (auto next = series.begin(); next != series.end(); next = series.upper_bound(next->first)) {
    use(next->first);
  }
}

void introduce(std::ostream &out, const char *name, const char *type, const char *help) {
  out << "# HELP " << name << ' ' << help << "\n# TYPE " << name << ' ' << type << '\n';
}

void write_counters(std::ostream &out, const Series &series) {
  struct Counter {
    const char *name;
    __u64 curfew_counts::*member;
    const char *help;
  };
  static constexpr Counter kCounters[] = {
      {"curfew_calls_total", &curfew_counts::calls, "Work that ended, with any outcome."},
      {"curfew_timeouts_total", &curfew_counts::timeouts, "Work that timed out."},
      {"curfew_timeouts_inherited_total", &curfew_counts::timeouts_inherited,
       "Timeouts in which an outer limit ran out."},
      {"curfew_cancelled_total", &curfew_counts::cancelled, "Work that was cancelled."},
      {"curfew_errors_total", &curfew_counts::errors, "Work that failed in another way."}};
  for (const Counter &counter : kCounters) {
    introduce(out, counter.name, "counter", counter.help);
    for_each_labels(series, [&](const std::string &labels) {
      out << counter.name << '{' << labels << "} "
          << sum(series, labels, [&](const Row &row) { return row.counts.*counter.member; })
          << '\n';
    });
  }
  introduce(out, "curfew_overdue_total", "counter",
            "Work that ended past its deadline without being stopped.");
  for_each_labels(series, [&](const std::string &labels) {
    out << "curfew_overdue_total{" << labels << "} "
        << sum(series, labels, [](const Row &row) { return row.overdue; }) << '\n';
  });
}

void write_histogram(std::ostream &out, const Series &series) {
  static constexpr const char *kName = "curfew_budget_used_ratio";
  static constexpr const char *kBounds[TENTHS + 1] = {"0.1", "0.2", "0.3", "0.4", "0.5", "0.6",
                                                      "0.7", "0.8", "0.9", "1",   "+Inf"};
  introduce(out, kName, "histogram", "The share of its budget that work used.");
  for_each_labels(series, [&](const std::string &labels) {
    uint64_t so_far = 0;
    for (int bucket = 0; bucket <= TENTHS; ++bucket) {
      so_far += sum(series, labels, [&](const Row &row) { return row.counts.budget_used[bucket]; });
      out << kName << "_bucket{" << labels << ",le=\"" << kBounds[bucket] << "\"} " << so_far
          << '\n';
    }
    out << kName << "_sum{" << labels << "} "
        << sum(series, labels, [](const Row &row) { return row.counts.budget_used_sum_ppm; })
        << "e-6\n";
    out << kName << "_count{" << labels << "} " << so_far << '\n';
  });
}

std::string text_of(const Tally &tally, const std::string &service) {
  Series series;
  for (const Row &row : tally.rows) {
    series.emplace("kind=" + label_value(row.kind) + ",name=" + label_value(row.name) +
                       ",strategy=" + label_value(row.strategy) + "," + service,
                   &row);
  }
  std::ostringstream out;
  write_counters(out, series);
  write_histogram(out, series);
  introduce(out, "curfew_trace_lost_total", "counter", "Events that the tracer missed.");
  out << "curfew_trace_lost_total{from=\"events\"," << service << "} " << tally.losses.not_shown
      << '\n'
      << "curfew_trace_lost_total{from=\"counts\"," << service << "} " << tally.losses.not_counted
      << '\n';
  return out.str();
}

bool write_all(int fd, std::string_view text) {
  for (ssize_t count = 0; !text.empty() && (count = write(fd, text.data(), text.size())) > 0;) {
    text.remove_prefix(static_cast<size_t>(count));
  }
  return text.empty();
}

// A device or a link, such as /dev/stdout, must be written through and not replaced.
bool is_written_in_place(const std::string &path) {
  struct stat existing {};
  return lstat(path.c_str(), &existing) == 0 && !S_ISREG(existing.st_mode);
}

// A collector refuses a series that is in two of its files. Their names are sure to differ.
std::string service_label(const std::filesystem::path &path) {
  return "service=" +
         label_value((path.extension() == ".prom" ? path.stem() : path.filename()).native());
}

} // namespace

void check_prometheus(const std::string &path) {
  if (telemetry::is_address(path)) {
    throw Failure(shown(path) +
                  " is a network address, and --prometheus takes a file: name one in "
                  "the folder of node_exporter's textfile collector, or put ./ before it");
  }
  if (std::filesystem::is_directory(path)) {
    throw Failure("can't write " + shown(path), EISDIR);
  }
  const std::string place = is_written_in_place(path)
                                ? path
                                : std::filesystem::absolute(path).parent_path().native() + "/";
  if (faccessat(AT_FDCWD, place.c_str(), W_OK, AT_EACCESS) != 0 &&
      (place != path || errno != ENOENT)) {
    throw Failure("can't write " + shown(path), errno);
  }
}

void write_prometheus(const std::string &path, const Tally &tally) {
  const std::string text = text_of(tally, service_label(path));
  const bool in_place = is_written_in_place(path);
  std::string draft = path + ".XXXXXX";
  const kernel::UniqueFd file(
      in_place ? open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644)
               : mkostemp(draft.data(), O_CLOEXEC));
  if (file && write_all(file.get(), text) &&
      (in_place || (fchmod(file.get(), 0644) == 0 && rename(draft.c_str(), path.c_str()) == 0))) {
    return;
  }
  const int error = errno;
  if (file && !in_place) {
    unlink(draft.c_str());
  }
  throw Failure("can't write " + shown(path), error);
}

} // namespace curfew::trace
