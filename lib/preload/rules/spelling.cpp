#include "preload/rules/spelling.h"

#include "preload/text/slices.h"
#include "time/duration_text.h"

namespace curfew::rules {
namespace {

using Value = text::Text<PATH_MAX + 1>;

size_t hex_digit(char c) { return std::string_view("0123456789abcdef").find(ascii::to_lower(c)); }

void unescape(std::string_view text, text::Writer &out) {
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '%' && i + 2 < text.size() && hex_digit(text[i + 1]) < 16 &&
        hex_digit(text[i + 2]) < 16) {
      out.put(static_cast<char>(hex_digit(text[i + 1]) * 16 + hex_digit(text[i + 2])));
      i += 2;
    } else {
      out.put(text[i]);
    }
  }
}

// A file gives a meaning to more characters than a word does, but keeps inner spaces and UTF-8.
void escape_for_file(std::string_view value, text::Writer &out) {
  for (std::string_view rest = value; !rest.empty();) {
    const size_t length = text::printable_length(rest);
    const std::string_view character = text::first(rest, std::max<size_t>(length, 1));
    const bool at_an_end = rest.size() == value.size() || rest.size() == length;
    const bool plain = length != 0 && !text::contains("%#;'\"", rest.front()) &&
                       character != "\u00a0" && character != "\ufeff" &&
                       !(character == " " && at_an_end);
    if (plain) {
      out << character;
    } else {
      for (const char c : character) {
        out.put('%').put_hex(static_cast<unsigned char>(c));
      }
    }
    rest.remove_prefix(character.size());
  }
}

void print_probability(int64_t parts, text::Writer &out) {
  out << static_cast<uint64_t>(parts / kCertain) << (parts % kCertain != 0 ? "." : "");
  for (int64_t unit = kCertain / 10; unit != 0 && (parts %= unit * 10) != 0; unit /= 10) {
    out << static_cast<uint64_t>(parts / unit);
  }
}

// Calls `emit(key, value)` for everything that would set `settings` up again.
template <class Emit> void spell(const Settings &settings, Emit emit) {
  Value value;
  const auto flush = [&](std::string_view key) {
    if (value.size() != 0) {
      emit(key, value.view());
    }
    value.clear();
  };
  const auto word = [&](std::string_view key, std::string_view text) {
    value << text;
    flush(key);
  };
  word("quiet", settings.quiet ? "yes" : "");
  word("observe", settings.observe ? "yes" : "");
  word("log", settings.log.data());
  word("table", settings.table.data());
  const auto number = [&](std::string_view key, std::optional<uint64_t> given) {
    if (given) {
      value << *given;
      flush(key);
    }
  };
  number("filters", settings.filters);
  number("seed", settings.seed);
  number("error-exitcode", settings.error_exitcode);
  for (const Settings::Program &program : settings.excepted()) {
    word("except", program.data());
  }
  for (const Rule &rule : settings.rules()) {
    rule.to.print(value);
    flush("to");
    for (size_t i = 0; i < kLimits; ++i) {
      if (rule.terms.limit[i]) {
        print_limit(static_cast<Limit>(i), *rule.terms.limit[i], rule.terms.quota[0].value_or(0),
                    value);
        flush(kLimitNames[i]);
      }
    }
    for (size_t i = 0; i < kCalls; ++i) {
      if (const auto failure = rule.terms.failure[i]) {
        print_probability(*failure, value << kLimitNames[i] << ":");
        flush("fail");
      }
      if (const auto delay = rule.terms.delay[i]) {
        value << kLimitNames[i] << ":" << time::DurationText(*delay).c_str();
        flush("delay");
      }
    }
  }
}

} // namespace

void print_limit(Limit limit, time::Duration length, int64_t quota, text::Writer &out) {
  if (limit == kRate && length == time::kForever) {
    out << "off";
    return;
  }
  if (limit == kRate) {
    const char *unit = "B/";
    for (const char *larger : {"kB/", "MB/", "GB/"}) {
      if (quota % 1000 == 0) {
        quota /= 1000;
        unit = larger;
      }
    }
    out << static_cast<uint64_t>(quota) << unit;
  }
  out << time::DurationText(length).c_str();
}

void print_overrun(Limit limit, time::Duration length, int64_t quota, time::Duration waited,
                   text::Writer &out) {
  print_limit(limit, length, quota, out << kLimitNames[limit] << " limit ");
  waited = std::max(waited - waited % time::kMillisecond, length);
  out << ", waited " << time::DurationText(waited).c_str();
}

bool set_escaped(std::string_view key, std::string_view escaped, Settings &settings,
                 text::Writer &problem) {
  Value value;
  unescape(escaped, value);
  if (value.cut_short() || text::contains(value.view(), '\0')) {
    problem << "the value of '" << text::Shown{text::first(key, 80)} << "' "
            << (value.cut_short() ? "is longer than 4096 bytes" : "has a zero byte");
    return false;
  }
  return settings.set(key, value.view(), problem);
}

bool parse_words(std::string_view words, Settings &settings, text::Writer &problem) {
  while (!words.empty()) {
    std::string_view word = text::take_until(words, text::kSpaces);
    if (word.empty()) {
      continue;
    }
    const std::string_view key = text::take_until(word, "=");
    if (!set_escaped(key, word, settings, problem)) {
      return false;
    }
  }
  return true;
}

void print_words(const Settings &settings, text::Writer &out) {
  spell(settings, [&](std::string_view key, std::string_view value) {
    if (key == "to" && value == "default") {
      return;
    }
    out << (out.size() != 0 ? " " : "") << key << "=";
    for (const char c : value) {
      if (c > ' ' && c <= '~' && c != '%') {
        out.put(c);
      } else {
        out.put('%').put_hex(static_cast<unsigned char>(c));
      }
    }
  });
}

void print_file(const Settings &settings, text::Writer &out) {
  spell(settings, [&](std::string_view key, std::string_view value) {
    if (key == "to") {
      out << (out.size() != 0 ? "\n[" : "[");
    } else {
      out << key << " = ";
    }
    escape_for_file(value, out);
    // Other programs differ on what a leading dot means.
    const bool is_domain = text::starts_with(value, ".");
    out << (key != "to" ? "\n"
            : is_domain ? "] ; the domain itself, and the hosts below it\n"
                        : "]\n");
  });
}

} // namespace curfew::rules
