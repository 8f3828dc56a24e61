#include "prometheus.h"

#include "failure.h"
#include "kernel/fd.h"

#include <fcntl.h>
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
using Series = std::multimap<std::string, const curfew_counts *>;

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
          << sum(series, labels, [&](const curfew_counts &n) { return n.*counter.member; }) << '\n';
    });
  }
}

void write_histogram(std::ostream &out, const Series &series) {
  static constexpr const char *kName = "curfew_budget_used_ratio";
  static constexpr const char *kBounds[TENTHS + 1] = {"0.1", "0.2", "0.3", "0.4", "0.5", "0.6",
                                                      "0.7", "0.8", "0.9", "1",   "+Inf"};
  introduce(out, kName, "histogram", "The share of its budget that work used.");
  for_each_labels(series, [&](const std::string &labels) {
    uint64_t so_far = 0;
    for (int bucket = 0; bucket <= TENTHS; ++bucket) {
      so_far += sum(series, labels, [&](const curfew_counts &n) { return n.budget_used[bucket]; });
      out << kName << "_bucket{" << labels << ",le=\"" << kBounds[bucket] << "\"} " << so_far
          << '\n';
    }
    out << kName << "_sum{" << labels << "} "
        << sum(series, labels, [](const curfew_counts &n) { return n.budget_used_sum_ppm; })
        << "e-6\n";
    out << kName << "_count{" << labels << "} " << so_far << '\n';
  });
}

std::string text_of(const Tally &tally) {
  Series series;
  for (const Row &row : tally.rows) {
    series.emplace("kind=" + label_value(row.kind) + ",name=" + label_value(row.name) +
                       ",strategy=" + label_value(row.strategy),
                   &row.counts);
  }
  std::ostringstream out;
  write_counters(out, series);
  write_histogram(out, series);
  introduce(out, "curfew_trace_lost_total", "counter", "Events that the tracer missed.");
  out << "curfew_trace_lost_total{from=\"events\"} " << tally.losses.not_shown << '\n'
      << "curfew_trace_lost_total{from=\"counts\"} " << tally.losses.not_counted << '\n';
  return out.str();
}

bool write_all(int fd, std::string_view text) {
  for (ssize_t count = 0; !text.empty() && (count = write(fd, text.data(), text.size())) > 0;) {
    text.remove_prefix(static_cast<size_t>(count));
  }
  return text.empty();
}

} // namespace

void write_prometheus(const std::string &path, const Tally &tally) {
  const std::string text = text_of(tally);
  // A device or a link, such as /dev/stdout, must be written through and not replaced.
  struct stat existing {};
  const bool in_place = lstat(path.c_str(), &existing) == 0 && !S_ISREG(existing.st_mode);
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
