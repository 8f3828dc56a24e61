#include "telemetry/resource.h"

#include "telemetry/copy_text.h"

#include <cerrno>
#include <charconv>
#include <cstdlib>
#include <optional>

namespace curfew::telemetry {
namespace {

constexpr std::string_view kServiceKey = "service.name";
constexpr size_t kLongestKey = 128;
constexpr size_t kLongestValue = 512; // so that an attribute fits a Line, however it is escaped
constexpr size_t kRoomForService = 1024;

// Takes the text up to a separator, without the blanks around it.
std::string_view take_trimmed(std::string_view &text, char separator) {
  std::string_view piece(text.data(), std::min(text.find(separator), text.size()));
  text.remove_prefix(std::min(piece.size() + 1, text.size()));
  piece.remove_prefix(std::min(piece.find_first_not_of(" \t"), piece.size()));
  return {piece.data(), piece.find_last_not_of(" \t") + 1};
}

// Undoes percent-encoding into `buffer`, which has been zeroed, and keeps a NUL at its end.
std::optional<std::string_view> decoded(std::string_view text, std::span<char> buffer) {
  size_t size = 0;
  for (; !text.empty() && size + 1 < buffer.size(); ++size) {
    auto byte = static_cast<uint8_t>(text[0]);
    const size_t length = byte == '%' ? 3 : 1;
    if (byte == '%' &&
        (text.size() < length ||
         std::from_chars(&text[1], text.data() + length, byte, 16).ptr != text.data() + length)) {
      return std::nullopt;
    }
    buffer[size] = static_cast<char>(byte);
    text.remove_prefix(length);
  }
  return text.empty() ? std::optional(std::string_view(buffer.data(), size)) : std::nullopt;
}

bool has_key(std::string_view list, std::string_view key) {
  while (!list.empty()) {
    if (std::string_view pair = take_trimmed(list, ','); take_trimmed(pair, '=') == key) {
      return true;
    }
  }
  return false;
}

Line &open_attribute(const AttributeWriter &writer, std::string_view key,
                     std::string_view suffix = "") {
  return writer.line << R"(,{"key":")" << writer.prefix << key << suffix << R"(","value":{)";
}

} // namespace

void AttributeWriter::text(std::string_view key, std::string_view value) {
  (open_attribute(*this, key) << R"("stringValue":)").quote(value);
  line << "}}";
}

void AttributeWriter::number(std::string_view key, int64_t value, std::string_view suffix) {
  open_attribute(*this, key, suffix) << R"("intValue":")" << value << R"("}})";
}

void AttributeWriter::flag(std::string_view key) {
  open_attribute(*this, key) << R"("boolValue":true}})";
}

const char *resource_problem() { return Resource().read_variable(); }

Resource::Resource(const char *service) {
  if (read_variable() != nullptr) {
    size_ = 0;
    service_[0] = '\0';
  }
  for (const char *name :
       {static_cast<const char *>(secure_getenv("OTEL_SERVICE_NAME")), service}) {
    if (name != nullptr && name[0] != '\0') {
      copy_text(service_, name);
    }
  }
  if (service_[0] == '\0') {
    copy_text(service_, program_invocation_short_name);
  }
  add(kServiceKey, service_);
}

// Of two attributes with one key, the later counts.
const char *Resource::read_variable() {
  const char *variable = secure_getenv(kResourceVariable);
  for (std::string_view list = variable != nullptr ? variable : ""; !list.empty();) {
    std::string_view pair = take_trimmed(list, ',');
    if (pair.empty()) {
      continue;
    }
    const bool has_value = pair.find('=') != std::string_view::npos;
    const std::string_view written_key = take_trimmed(pair, '=');
    char key_buffer[kLongestKey + 1]{};
    char value_buffer[kLongestValue + 1]{};
    const auto key = decoded(written_key, key_buffer);
    const auto value = decoded(take_trimmed(pair, ','), value_buffer);
    if (!has_value || !key || key->empty() || !value) {
      return "expected key=value,key=value, with %XX for a comma or percent sign, and at most 128 "
             "bytes in a key and 512 in a value";
    }
    if (*key == kServiceKey) {
      copy_text(service_, value_buffer);
    } else if (*key != "process.pid" && !has_key(list, written_key) && !add(*key, *value)) {
      return "it has too many attributes: they must come to less than 15 KiB of JSON";
    }
  }
  return nullptr;
}

bool Resource::add(std::string_view key, std::string_view value) {
  Line line;
  (line << R"(,{"key":)").quote(key);
  (line << R"(,"value":{"stringValue":)").quote(value);
  const std::string_view added = (line << "}}").view();
  if (size_ + added.size() + (key == kServiceKey ? 0 : kRoomForService) > text_.size()) {
    return false;
  }
  std::ranges::copy(added, text_.data() + size_);
  size_ += added.size();
  return true;
}

} // namespace curfew::telemetry
