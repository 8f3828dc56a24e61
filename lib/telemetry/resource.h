// What OpenTelemetry calls a resource: the attributes that say which service made a span.
#pragma once

#include "telemetry/line.h"

namespace curfew::telemetry {

// Each attribute follows an earlier one. OTLP/JSON has 64-bit integers as strings.
struct AttributeWriter {
  Line &line;
  std::string_view prefix;

  void text(std::string_view key, std::string_view value);
  void number(std::string_view key, int64_t value, std::string_view suffix = "");
  void duration(std::string_view key, int64_t value) { number(key, value, "_ns"); }
  void flag(std::string_view key);
};

inline constexpr const char *kResourceVariable = "OTEL_RESOURCE_ATTRIBUTES";

// Why that variable can't be honoured, or null. It then counts for nothing, as the standard asks.
const char *resource_problem();

class Resource {
public:
  static constexpr size_t kCapacity = 16384;

  // `service` may be null.
  explicit Resource(const char *service);

  // All but the pid, as an AttributeWriter gives them.
  std::string_view attributes() const { return {text_.data(), size_}; }

private:
  friend const char *resource_problem();

  Resource() = default;
  const char *read_variable();
  bool add(std::string_view key, std::string_view value);

  char service_[96]{};
  std::array<char, kCapacity> text_;
  size_t size_ = 0;
};

} // namespace curfew::telemetry
