#include "rules_file.h"

#include "messages.h"
#include "preload/text/slices.h"
#include "text_file.h"

#include <cstring>
#include <ini.h>

namespace curfew::inject {
namespace {

// Also removes the no-break spaces that come with text pasted from a web page.
std::string_view trim(std::string_view line) {
  constexpr std::string_view kNoBreak = "\u00a0";
  for (size_t before = SIZE_MAX; line.size() != before;) {
    before = line.size();
    line = text::trim(line);
    if (text::starts_with(line, kNoBreak)) {
      line.remove_prefix(kNoBreak.size());
    } else if (line.ends_with(kNoBreak)) {
      line.remove_suffix(kNoBreak.size());
    }
  }
  return line;
}

std::string_view without_comment(std::string_view line) {
  for (size_t i = 0; i < line.size(); ++i) {
    const std::string_view before = text::first(line, i);
    if ((line[i] == '#' || line[i] == ';') && (i == 0 || trim(before).size() != i)) {
      return before;
    }
  }
  return line;
}

bool is_quote(char c) { return c == '"' || c == '\''; }

std::string_view without_quotes(std::string_view value) {
  const bool quoted = value.size() >= 2 && value.front() == value.back() && is_quote(value.front());
  return quoted ? text::after(text::first(value, value.size() - 1), 1) : value;
}

// Feeds inih a line at a time, and takes the keys that it finds. Section lines are kept from it,
// since it cuts them at 49 bytes and at the first `]`, which breaks socket paths and [::1]:80. So
// is indentation, which it would take for the rest of the value above.
class Reader {
public:
  Reader(std::string_view text, rules::Settings &settings) : rest_(text), settings_(settings) {}

  bool run() {
    const int bad_line = ini_parse_stream(
        [](char *buffer, int size, void *self) {
          return static_cast<Reader *>(self)->next_line({buffer, static_cast<size_t>(size)});
        },
        this,
        [](void *self, const char * /*section*/, const char *key, const char *value) {
          static_cast<Reader *>(self)->take(key, value);
          return 1;
        },
        this);
    if (bad_line != 0) {
      line_ = static_cast<unsigned>(bad_line);
      problem_.clear();
      problem_ << "expected KEY = VALUE, [DESTINATION] or a comment";
    }
    return problem_.size() == 0;
  }

  unsigned line() const { return line_; }
  std::string_view problem() const { return problem_.view(); }

private:
  char *next_line(std::span<char> buffer) {
    if (rest_.empty() || problem_.size() != 0) {
      return nullptr;
    }
    ++line_;
    const std::string_view raw = text::first(rest_, rest_.find_first_of("\r\n"));
    rest_ = text::after(rest_, raw.size());
    rest_ = text::after(rest_, text::starts_with(rest_, "\r\n") ? 2 : 1);

    const std::string_view line = trim(without_comment(trim(raw)));
    text::Writer out(buffer);
    if (!text::starts_with(line, "[")) {
      if ((out << line << "\n").cut_short()) {
        problem_ << "the line is longer than " << buffer.size() - 2 << " bytes";
      }
    } else if (line.back() == ']') {
      take("to", text::after(text::first(line, line.size() - 1), 1));
    } else {
      problem_ << "a section ends with ']', as in [db:5432] or [[::1]:5432]";
    }
    return problem_.size() == 0 ? buffer.data() : nullptr;
  }

  void take(std::string_view key, std::string_view value) {
    value = without_quotes(trim(value));
    if (!value.empty() && is_quote(value.front())) {
      problem_ << "the quote isn't closed: after a space, # and ; start a comment even in quotes";
    } else {
      settings_.set(trim(key), value, problem_);
    }
  }

  std::string_view rest_;
  rules::Settings &settings_;
  unsigned line_ = 0;
  Problem problem_;
};

} // namespace

bool read_rules_file(const char *path, rules::Settings &settings) {
  TextFile file;
  if (const char *why = file.load(path)) {
    complain("can't read the rules in '", text::Shown{path}, "': ", why);
    return false;
  }
  Reader reader(file.text(), settings);
  if (!reader.run()) {
    complain(text::Shown{path}, ":", reader.line(), ": ", reader.problem());
    return false;
  }
  Problem none;
  return settings.set("to", "default", none);
}

} // namespace curfew::inject
