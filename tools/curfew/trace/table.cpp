#include "table.h"

#include "telemetry/log_text.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <langinfo.h>
#include <sstream>
#include <tuple>
#include <utility>

namespace curfew::trace {
namespace {

constexpr int kFirstNearBucket = 8; // over 80%

// The bucket of the 99th percentile, or -1 if nothing had a limit.
int p99_bucket(const Row &row) {
  const uint64_t wanted = row.limited() - row.limited() / 100;
  int bucket = -1;
  for (uint64_t seen = 0; seen < wanted;) {
    seen += row.counts.budget_used[++bucket];
  }
  return bucket;
}

void sort_rows(std::vector<Row> &rows) {
  const auto urgency = [](const Row &row) {
    return std::tuple(row.counts.timeouts - row.counts.timeouts_inherited + row.overdue,
                      p99_bucket(row), row.counts.calls);
  };
  std::ranges::sort(rows, {},
                    [](const Row &row) { return std::tie(row.name, row.kind, row.strategy); });
  std::ranges::stable_sort(rows, std::greater(), urgency);
}

// On a logarithmic scale, since the few calls near the limit are the ones that matter.
std::string histogram_of(const Row &row) {
  static constexpr const char *kBlocks[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
  static constexpr const char *kLetters[] = {"_", ".", ":", "-", "=", "+", "*", "#"};
  const auto &bars = std::string_view(nl_langinfo(CODESET)) == "UTF-8" ? kBlocks : kLetters;
  const double tallest = std::log1p(*std::ranges::max_element(row.counts.budget_used));
  std::string text = "|";
  for (int bucket = 0; bucket <= TENTHS; ++bucket) {
    const uint64_t count = row.counts.budget_used[bucket];
    text += bucket == TENTHS ? "|" : "";
    text += count == 0 ? " " : bars[std::lround(std::log1p(count) / tallest * 7)];
  }
  return text;
}

std::string p99_of(const Row &row) {
  const int bucket = p99_bucket(row);
  if (bucket < 0 || bucket == TENTHS) {
    return bucket < 0 ? "-" : "over";
  }
  return std::to_string((bucket + 1) * 10) + "%" + (bucket >= kFirstNearBucket ? " NEAR" : "");
}

// Quoted unless it is one plain word.
std::string word_of(std::string_view text) {
  telemetry::Line line;
  line.word(text);
  return std::string(line.view());
}

std::string label_of(const Row &row) {
  std::string label = row.name.empty() ? "(unnamed)" : word_of(row.name);
  if (row.kind != "scope") {
    label += " (" + row.kind + (row.strategy.empty() ? "" : " " + word_of(row.strategy)) + ")";
  }
  return label;
}

// `text` is valid UTF-8 with no controls.
int columns_of(std::string_view text) {
  int columns = 0;
  while (!text.empty()) {
    char32_t character = 0;
    text.remove_prefix(std::max<size_t>(telemetry::decode_utf8(text, character), 1));
    columns += std::abs(wcwidth(static_cast<wchar_t>(character)));
  }
  return columns;
}

template <class Cell>
std::string line_of(const std::string &label, int width, std::initializer_list<Cell> cells,
                    const std::string &rest) {
  std::ostringstream line;
  line << label << std::string(static_cast<size_t>(width - columns_of(label)), ' ');
  for (const Cell &cell : cells) {
    line << ' ' << std::setw(8) << cell;
  }
  line << "  " << rest;
  return line.str();
}

} // namespace

Lines table_of(Tally tally) {
  sort_rows(tally.rows);
  int width = 4;
  for (const Row &row : tally.rows) {
    width = std::max(width, columns_of(label_of(row)));
  }
  Lines lines{line_of("NAME", width, {"CALLS", "TIMEOUTS", "OUTER", "CANCELS", "ERRORS", "OVERDUE"},
                      "0  USED 100%+  P99")};
  for (const Row &row : tally.rows) {
    const curfew_counts &n = row.counts;
    lines.push_back(line_of(
        label_of(row), width,
        {n.calls, n.timeouts, n.timeouts_inherited, n.cancelled, n.errors, __u64{row.overdue}},
        histogram_of(row) + "  " + p99_of(row)));
  }
  if (tally.rows.empty()) {
    lines = {"No events."};
  }
  if (tally.losses.not_shown != 0) {
    lines.push_back("Lost: " + std::to_string(tally.losses.not_shown) +
                    " events came too fast to be shown; the table counts them.");
  }
  if (tally.losses.not_counted != 0) {
    lines.push_back("Lost: " + std::to_string(tally.losses.not_counted) +
                    " events aren't in the table, which holds 4096 names.");
  }
  return lines;
}

Lines json_of(Tally tally) {
  sort_rows(tally.rows);
  Lines lines;
  telemetry::Line line;
  telemetry::JsonWriter json{line};
  const auto number = [&](const char *key, uint64_t n) {
    json.number(key, static_cast<int64_t>(n));
  };
  for (const Row &row : tally.rows) {
    line << R"({"event":"summary")";
    json.text("kind", row.kind);
    json.text("name", row.name);
    json.text("strategy", row.strategy);
    number("calls", row.counts.calls);
    number("timeouts", row.counts.timeouts);
    number("timeouts_inherited", row.counts.timeouts_inherited);
    number("cancelled", row.counts.cancelled);
    number("errors", row.counts.errors);
    number("overdue", row.overdue);
    const char *before = R"(,"budget_used":[)";
    for (const uint64_t count : row.counts.budget_used) {
      line << std::exchange(before, ",") << static_cast<int64_t>(count);
    }
    lines.emplace_back((line << "]}").view());
    line.clear();
  }
  line << R"({"event":"lost")";
  number("not_shown", tally.losses.not_shown);
  number("not_counted", tally.losses.not_counted);
  lines.emplace_back((line << "}").view());
  return lines;
}

} // namespace curfew::trace
