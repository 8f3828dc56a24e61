#include "rules_file.h"

#include "preload/rules/spelling.h"
#include "preload/text/slices.h"
#include "telemetry/line.h"

#include <cstring>
#include <ini.h>

namespace curfew::inject {
namespace {

// Also removes the no-break spaces that come with text pasted from a web page, and the byte-order
// marks of files that were joined.
std::string_view trim(std::string_view line) {
  for (size_t before = SIZE_MAX; line.size() != before;) {
    before = line.size();
    line = text::trim(line);
    for (const std::string_view unseen : {"\u00a0", "\ufeff"}) {
      line.remove_prefix(text::starts_with(line, unseen) ? unseen.size() : 0);
      line.remove_suffix(line.ends_with(unseen) ? unseen.size() : 0);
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

// A path in a legacy code page would name some other file.
bool is_utf8(std::string_view value) {
  while (!value.empty()) {
    char32_t character = 0;
    const size_t length = telemetry::decode_utf8(value, character);
    if (length == 0) {
      return false;
    }
    value.remove_prefix(length);
  }
  return true;
}

bool is_quote(char c) { return c == '"' || c == '\''; }

std::string_view without_quotes(std::string_view value) {
  const bool quoted = value.size() >= 2 && value.front() == value.back() && is_quote(value.front());
  return quoted ? text::after(text::first(value, value.size() - 1), 1) : value;
}

// Feeds inih a line at a time, and takes the keys that it finds. Section lines are kept from it,
// since it cuts them at 49 bytes and at the first `]`, which breaks socket paths and [::1]:80. So
// is indentation, which it would take for the rest of the value above, and the end of a line that
// is longer than its buffer.
class Reader {
public:
  Reader(std::string_view text, rules::Settings &settings, text::Writer &problem)
      : rest_(text), settings_(settings), problem_(problem) {}

  unsigned run() {
    const int bad_line = ini_parse_stream(
        [](char *buffer, int size, void *self) {
          return static_cast<Reader *>(self)->next_line({buffer, static_cast<size_t>(size)});
        },
        this,
        [](void *self, const char * /*section*/, const char *key, const char *value) {
          auto &reader = *static_cast<Reader *>(self);
          reader.take(key, reader.long_value_.value_or(value));
          return 1;
        },
        this);
    if (bad_line != 0) {
      line_ = static_cast<unsigned>(bad_line);
      problem_.clear();
      problem_ << "expected KEY = VALUE, [DESTINATION] or a comment";
    }
    return problem_.size() == 0 ? 0 : line_;
  }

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
    // With room to spare, or inih would take the next line for the rest of this one.
    text::Writer out(buffer.first(buffer.size() - 1));
    if (!text::starts_with(line, "[")) {
      const bool fits = !(out << line).cut_short();
      long_value_ =
          fits ? std::nullopt : std::optional(text::after(line, line.find_first_of("=:") + 1));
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
    } else if (!is_utf8(value)) {
      problem_ << "'" << text::Shown{text::first(value, 120)}
               << "' isn't UTF-8: save the file as UTF-8, or write such a byte as %XX";
    } else {
      rules::set_escaped(trim(key), value, settings_, problem_);
    }
  }

  std::string_view rest_;
  rules::Settings &settings_;
  text::Writer &problem_;
  unsigned line_ = 0;
  std::optional<std::string_view> long_value_;
};

} // namespace

unsigned parse_rules_file(std::string_view text, rules::Settings &settings, text::Writer &problem) {
  const unsigned bad_line = Reader(text, settings, problem).run();
  if (bad_line == 0) {
    settings.set("to", "default", problem);
  }
  return bad_line;
}

} // namespace curfew::inject
